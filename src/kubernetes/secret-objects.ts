import { UserError } from "../runtime/errors.js";
import { type KubeClient, statusOf } from "./client.js";
import type { KubeObject } from "./object-source.js";
import { describeTarget, ownLabels, type Target } from "./resources.js";

interface Secret extends KubeObject {
  readonly data?: Readonly<Record<string, string>>;
}

export async function readSecret(client: KubeClient, namespace: string, name: string, key: string): Promise<string> {
  const target: Target = { kind: "Secret", namespace, name };
  const secret = await client.get<Secret>(target);
  if (secret === undefined) throw new UserError(`Cannot find ${describeTarget(target)}. Create it, or mend the name.`);
  const value = valuesOf(secret).get(key);
  if (value === undefined) throw new UserError(`There is no key "${key}" in ${describeTarget(target)}.`);
  return value;
}

/** Undefined when the Secret or its key is missing. */
export async function findSecretValue(
  client: KubeClient,
  namespace: string,
  name: string,
  key: string,
): Promise<string | undefined> {
  const secret = await client.get<Secret>({ kind: "Secret", namespace, name });
  return secret && valuesOf(secret).get(key);
}

/** Adds the proposed keys that the Secret lacks, creating it if need be, and gives what it then holds for each. */
export async function fillSecret(
  client: KubeClient,
  namespace: string,
  name: string,
  proposed: Readonly<Record<string, string>>,
): Promise<Record<string, string>> {
  const target: Target = { kind: "Secret", namespace, name };
  // A lost swap means that another replica has filled it, which the next read shows.
  for (;;) {
    const secret: Secret = (await client.get<Secret>(target)) ?? { metadata: { name, labels: ownLabels } };
    const stored = valuesOf(secret);
    const missing = Object.entries(proposed).filter(([key]) => !stored.get(key));
    const halves = missing.filter(([key]) => key === "tls.crt" || key === "tls.key");
    if (halves.length === 1 && "tls.crt" in proposed && "tls.key" in proposed) {
      throw new UserError(`Only one of tls.crt and tls.key is in ${describeTarget(target)}. Give both, or neither.`);
    }
    const added = Object.fromEntries(missing.map(([key, value]) => [key, Buffer.from(value).toString("base64")]));
    if (missing.length === 0 || (await store(client, target, { ...secret, data: { ...secret.data, ...added } }))) {
      return Object.fromEntries(Object.entries(proposed).map(([key, value]) => [key, stored.get(key) || value]));
    }
  }
}

function store(client: KubeClient, target: Target, secret: Secret): Promise<Secret | undefined> {
  return client.swap(target, secret).catch((cause: unknown) => {
    if (statusOf(cause) !== 403 || secret.metadata.resourceVersion !== undefined) throw cause;
    const message = `Cannot find ${describeTarget(target)}, and may not create it. Create it, even empty.`;
    throw new UserError(message, { cause });
  });
}

function valuesOf({ data = {} }: Secret): Map<string, string> {
  return new Map(Object.entries(data).map(([key, value]) => [key, Buffer.from(value ?? "", "base64").toString()]));
}
