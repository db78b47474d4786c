/** Datadog's `cluster_trust_chain`: one authority signs the certificates of the cluster agent and of stock runners. */
import { X509Certificate } from "node:crypto";
import { bareHost } from "../runtime/address.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { KeyPair } from "../transport/server.js";
import { givenAgentUrls, readSettingFile, serviceVariable, withScheme } from "./connection.js";
import type { AgentContext } from "./context.js";
import { faultOf } from "./credentials.js";
import type { Settings } from "./settings/table.js";

const certKey = "cluster_trust_chain.ca_cert_file_path";
const keyKey = "cluster_trust_chain.ca_key_file_path";

/** The file's certificates as clean PEM. It may hold a key too, which must go no further. */
export function readCertificates(key: string, path: string): string {
  const text = readSettingFile(key, path);
  try {
    const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [text];
    return blocks.map((block) => new X509Certificate(block).toString()).join("");
  } catch (cause) {
    throw new UserError(`${path} holds no PEM certificate. Set ${key} to the authority's certificate.`, { cause });
  }
}

/** The authority that stock runners and the upstream must show a certificate from, if the operator asks for that. */
export function verifyingAuthority(settings: Settings): string | undefined {
  if (!settings["cluster_trust_chain.enable_tls_verification"]) return undefined;
  if (settings[certKey] !== "") return readCertificates(certKey, settings[certKey]);
  throw new UserError(`cluster_trust_chain.enable_tls_verification needs an authority. Set ${certKey}.`);
}

/** The authority that signs the cluster agent's certificate, as its files are now. An operator's own certificate wins. */
export function signingAuthority(settings: Settings): KeyPair | undefined {
  const { [certKey]: certFile, [keyKey]: keyFile } = settings;
  if (settings["cluster_agent.tls_cert_file"] !== "" || (certFile === "" && keyFile === "")) return undefined;
  if (certFile === "" || keyFile === "") {
    throw new UserError(
      `Set ${certKey} and ${keyKey} together, or give cluster_agent.tls_cert_file from that authority.`,
    );
  }
  const authority = { cert: readCertificates(certKey, certFile), key: readSettingFile(keyKey, keyFile) };
  const fault = faultOf(authority) ?? (new X509Certificate(authority.cert).ca ? undefined : "it is not an authority");
  if (fault === undefined) return authority;
  throw new UserError(
    `Cannot sign with ${certFile} and ${keyFile}: ${fault}. Give an authority's PEM certificate and its unencrypted PEM key.`,
  );
}

/** An Agent checks the exact host that it dials: that of `cluster_agent.url`, or else the Service's address. */
export async function signedKeyPair(
  { settings, env }: AgentContext,
  authority: KeyPair,
  names: readonly string[],
): Promise<KeyPair> {
  const urls = givenAgentUrls(settings).map(withScheme);
  const dialled = [
    ...urls.map((url) => (URL.canParse(url) ? bareHost(new URL(url).hostname) : "")),
    serviceVariable(settings, env, "HOST") ?? "",
    ...names.filter((name) => name.endsWith(".svc")).map((name) => `${name}.cluster.local`),
  ];
  const { signedBy } = await import("./self-signed.js");
  return signedBy(authority, [...names, ...dialled.filter((name) => name !== "")]).catch((cause: unknown) => {
    throw new UserError(`Cannot sign with ${settings[keyKey]}: ${messageOf(cause)}. Use an RSA or an ECDSA key.`, {
      cause,
    });
  });
}
