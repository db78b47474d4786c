import { generateKeyPairSync, randomBytes, sign, X509Certificate } from "node:crypto";
import { isIPv4 } from "node:net";
import { isIpv6 } from "../runtime/address.js";
import type { KeyPair } from "../transport/server.js";

// The one fixed shape of RFC 5280 that is needed here. Loading a library for it took a fifth of a start.

const dayMs = 86_400_000;
const sequence = (...items: Buffer[]): Buffer => der(0x30, ...items);
const oid = (hex: string): Buffer => der(0x06, Buffer.from(hex, "hex"));
const oids = {
  ecdsaWithSha256: "2a8648ce3d040302",
  commonName: "550403",
  subjectAltName: "551d11",
  extendedKeyUsage: "551d25",
  serverAuth: "2b06010505070301",
};

/** A ten-year certificate. Muster's clients pin it; the names are for other clients, such as curl and Prometheus. */
export async function selfSigned(names: readonly string[]): Promise<KeyPair> {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const algorithm = sequence(oid(oids.ecdsaWithSha256));
  const subject = sequence(der(0x31, sequence(oid(oids.commonName), der(0x0c, Buffer.from("Muster cluster agent")))));
  const version3 = der(0xa0, der(0x02, Buffer.of(2)));
  // The first byte keeps the number positive and its encoding minimal.
  const serial = der(0x02, Buffer.of(1), randomBytes(15));
  const validity = sequence(time(Date.now() - dayMs), time(Date.now() + 3650 * dayMs));
  const extensions = sequence(
    sequence(oid(oids.subjectAltName), der(0x04, sequence(...[...new Set(names)].map(generalName)))),
    sequence(oid(oids.extendedKeyUsage), der(0x04, sequence(oid(oids.serverAuth)))),
  );
  const keyInfo = publicKey.export({ type: "spki", format: "der" });
  const content = sequence(version3, serial, algorithm, subject, validity, subject, keyInfo, der(0xa3, extensions));
  const signature = der(0x03, Buffer.of(0), sign("sha256", content, privateKey));
  const cert = new X509Certificate(sequence(content, algorithm, signature)).toString();
  return { cert, key: String(privateKey.export({ type: "pkcs8", format: "pem" })) };
}

function der(tag: number, ...items: Buffer[]): Buffer {
  const content = Buffer.concat(items);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

/** Years before 2050 are written with two digits. */
function time(ms: number): Buffer {
  const text = new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, "");
  return text < "2050" ? der(0x17, Buffer.from(text.slice(2))) : der(0x18, Buffer.from(text));
}

function generalName(name: string): Buffer {
  if (isIPv4(name)) return der(0x87, Buffer.from(name.split(".").map(Number)));
  if (!isIpv6(name)) return der(0x82, Buffer.from(name));
  // A URL's host has hex groups only, whichever way the address was written.
  const [head = [], tail = []] = new URL(`https://[${name.replace(/%.*/, "")}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => half.split(":").map((group) => group.padStart(4, "0")));
  return der(0x87, Buffer.from(head.join("").padEnd(32 - 4 * tail.length, "0") + tail.join(""), "hex"));
}
