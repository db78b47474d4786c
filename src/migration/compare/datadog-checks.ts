/** Reads the checks of a Datadog Cluster Agent from the replies of its two state routes. */
import * as v from "valibot";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { parseYaml } from "../../integration/yaml.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import type { ResolvedCheck } from "./pairing.js";

export interface Reply {
  /** The file or the URL, for messages. */
  readonly origin: string;
  readonly text: string;
}

export interface DatadogChecks {
  readonly checks: readonly ResolvedCheck[];
  /** Only the second route lists the endpoints checks that run on their pod's node. */
  readonly hasEndpoints: boolean;
}

export const clusterChecksPath = "/api/v1/clusterchecks";
export const endpointsChecksPath = "/api/v1/endpointschecks/configs";
export const maxReplyBytes = 256 * 2 ** 20;

const text = v.nullish(v.string(), "");
const configSchema = v.object({
  check_name: v.string(),
  instances: v.nullish(v.array(v.string()), []),
  init_config: text,
  provider: text,
  service_id: text,
  node_name: text,
  source: text,
});
/** Later releases wrap each config as `{instance_ids, config}`. */
const unwrap = (item: unknown): unknown => (isMapping(item) && "config" in item ? item.config : item);
const configsSchema = v.nullish(v.array(v.pipe(v.unknown(), v.transform(unwrap), configSchema)), []);
const replySchema = v.object({
  not_running: text,
  warmup: v.nullish(v.boolean(), false),
  nodes: v.nullish(v.array(v.object({ configs: configsSchema })), []),
  dangling: configsSchema,
  configs: configsSchema,
});

type DatadogConfig = v.InferOutput<typeof configSchema>;

/** It refuses a reply that lists no checks only because its sender does not know them. */
export function readDatadogChecks(replies: readonly Reply[]): DatadogChecks {
  const read = replies.map(readReply);
  if (!read.some(({ isState }) => isState)) {
    throw new UserError(
      `${replies[0]?.origin} has only endpoints checks. Also give the reply of ${clusterChecksPath}.`,
    );
  }
  return { checks: read.flatMap(({ checks }) => checks), hasEndpoints: read.some(({ isState }) => !isState) };
}

function readReply({ origin, text }: Reply): { checks: ResolvedCheck[]; isState: boolean } {
  const refuse = (cause: string): never => {
    throw new UserError(`${origin} ${cause}. It must be a Datadog Cluster Agent's reply to GET ${clusterChecksPath}.`);
  };
  let data: unknown;
  try {
    data = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold secrets.
    refuse(/session token/.test(text.slice(0, 50)) ? "says that the token was refused" : "is not valid JSON");
  }
  const isState = isMapping(data) && "dangling" in data;
  if (!isState && !(isMapping(data) && "configs" in data)) refuse('has neither "dangling" nor "configs"');
  const result = v.safeParse(replySchema, data, { abortEarly: true });
  if (!result.success) return refuse(`has an unexpected value at ${v.getDotPath(result.issues[0])}`);

  const { not_running: notRunning, warmup, nodes, dangling, configs } = result.output;
  if (notRunning !== "") {
    const fix = 'Ask the leader, whose pod "agent status" names under "Leader Election".';
    throw new UserError(`${origin} is from a replica that does not lead (${notRunning.slice(0, 100)}). ${fix}`);
  }
  if (warmup) throw new UserError(`${origin} is from a leader that is still warming up. Ask again in 30 s.`);
  const all = [...nodes.flatMap((node) => node.configs), ...dangling, ...configs];
  return { checks: all.flatMap((config) => checksIn(config, origin)), isState };
}

function checksIn(config: DatadogConfig, origin: string): ResolvedCheck[] {
  const { check_name: name, provider, source, service_id: serviceId, node_name: nodeName } = config;
  try {
    const shared = { name, provider, source, serviceId, nodeName, initConfig: decode(config.init_config) };
    return config.instances.map((encoded) => ({ ...shared, instance: instanceOf(decode(encoded)) }));
  } catch (error) {
    throw new UserError(`${origin} has a ${name} config of ${source} that cannot be read: ${messageOf(error)}`);
  }
}

function decode(base64: string): Value {
  // Releases since 7.72 mask secrets in the text, and leave some masks without quotes, where YAML sees an alias.
  return parseYaml(String(Buffer.from(base64, "base64")).replace(/([:-] )(\*{8,}\w{0,5})$/gm, '$1"$2"'));
}

function instanceOf(value: Value): Mapping {
  if (value === null || isMapping(value)) return value ?? {};
  throw new UserError("An instance is no mapping.");
}
