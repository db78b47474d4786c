import { createCipheriv, createDecipheriv, createHmac } from "node:crypto";
import { promisify } from "node:util";
import { deserialize, serialize } from "node:v8";
import { gunzipSync, gzip } from "node:zlib";

const [nonceBytes, tagBytes] = [12, 16];

/** Compresses and encrypts plain data. Equal data gives equal text, so a store can tell that nothing has changed. */
export async function seal(data: unknown, secret: string): Promise<string> {
  const packed = await promisify(gzip)(serialize(data), { level: 1 });
  const nonce = createHmac("sha256", keyOf(secret, "nonce")).update(packed).digest().subarray(0, nonceBytes);
  const cipher = createCipheriv("aes-256-gcm", keyOf(secret, "cipher"), nonce);
  const encrypted = Buffer.concat([cipher.update(packed), cipher.final()]);
  return Buffer.concat([nonce, cipher.getAuthTag(), encrypted]).toString("base64");
}

/** Undefined when the text is damaged, or was sealed with none of these secrets. */
export function unseal(text: string, secrets: readonly string[]): unknown {
  const bytes = Buffer.from(text, "base64");
  for (const secret of secrets) {
    try {
      const decipher = createDecipheriv("aes-256-gcm", keyOf(secret, "cipher"), bytes.subarray(0, nonceBytes));
      decipher.setAuthTag(bytes.subarray(nonceBytes, nonceBytes + tagBytes));
      const packed = Buffer.concat([decipher.update(bytes.subarray(nonceBytes + tagBytes)), decipher.final()]);
      return deserialize(gunzipSync(packed));
    } catch {
      // The next secret may be the one.
    }
  }
  return undefined;
}

function keyOf(secret: string, purpose: string): Buffer {
  return createHmac("sha256", secret).update(`muster sealed records: ${purpose}`).digest();
}
