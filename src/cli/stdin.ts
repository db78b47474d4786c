import type { Settings } from "../agent/settings/table.js";
import { UserError } from "../runtime/errors.js";

const maxBytes = 64 * 2 ** 20;

/** Standard input, if `--manifests -` asks for it. */
export async function manifestsOnStdin({ manifests }: Settings): Promise<Uint8Array | undefined> {
  if (!manifests.includes("-")) return undefined;
  if (process.stdin.isTTY)
    throw new UserError(
      '"--manifests -" reads standard input, which is a terminal. Pipe manifests in, or name a file.',
    );
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    size += chunk.length;
    if (size > maxBytes)
      throw new UserError("Standard input is over the limit of 64 MiB. Split the manifests into files.");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
