import { onTestFinished } from "vitest";
import { AutoConfig, type AutoConfigOptions } from "../../src/autodiscovery/auto-config.js";
import type { Service, ServiceSink } from "../../src/autodiscovery/listener.js";
import type { ConfigSink } from "../../src/autodiscovery/provider.js";
import type { Config } from "../../src/integration/config.js";
import { type ConfigInput, createConfig } from "../../src/integration/create-config.js";

export const ports = [
  { name: "web", port: 80 },
  { name: "admin", port: 8081 },
  { name: "stats", port: 9102 },
];

export function service(id: string, fields: Partial<Service> = {}): Service {
  return { id, adIdentifiers: ["app"], hosts: { lan: "10.4.0.9" }, ports, ...fields };
}

export function template(instance: object, fields: Partial<ConfigInput> = {}): Config {
  return createConfig({ name: "http", source: "a", adIdentifiers: ["app"], instances: [instance], ...fields });
}

/** `check@service=first value of each instance` */
export function label({ name, serviceId, instances }: Config): string {
  return `${name}@${serviceId}=${instances.map((instance) => Object.values(instance)[0])}`;
}

/** An AutoConfig that is stopped with the test, and the calls to its scheduler since `calls` was last asked. */
export async function recorded(options: AutoConfigOptions = {}) {
  const discovery = new AutoConfig(options);
  onTestFinished(() => discovery.stop());
  const log: string[] = [];
  const record = (sign: string) => (configs: readonly Config[]) =>
    void log.push(...configs.map((c) => sign + label(c)));
  await discovery.addScheduler("log", { schedule: record("+"), unschedule: record("-"), stop() {} });
  const calls = async () => {
    await discovery.onIdle();
    return log.splice(0);
  };
  return { discovery, calls };
}

/** The same, with a provider and a listener that the test drives. */
export async function driven(options: AutoConfigOptions = {}) {
  const { discovery, calls } = await recorded(options);
  let configs!: ConfigSink;
  let services!: ServiceSink;
  discovery.addProvider({
    name: "test",
    stream(sink) {
      configs = sink;
    },
  });
  discovery.addListener({
    name: "test",
    listen(sink) {
      services = sink;
    },
  });
  await discovery.loadAndRun();
  const put = (key: string, ...list: Config[]) => configs.update({ key, configs: list });
  const messages = () => discovery.getProblems().map(({ message }) => message);
  return { discovery, calls, configs, services, put, messages };
}
