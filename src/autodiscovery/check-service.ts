import type { Service } from "./listener.js";

const example = '{ id: "a", adIdentifiers: ["redis"], hosts: { lan: "10.0.0.7" }, ports: [{ port: 6379 }] }';

/** Refuses a service of the wrong shape, such as `host` in place of `hosts`, from a caller without types. */
export function checkService(service: Service): void {
  const fault = faultOf(service);
  if (fault !== undefined) throw new TypeError(`A service needs ${fault}, as in ${example}.`);
}

function faultOf(service: Service): string | undefined {
  if (typeof service?.id !== "string" || service.id === "" || !Array.isArray(service.adIdentifiers))
    return "an id and a list of adIdentifiers";
  const { hosts, ports, tags } = service;
  if (hosts ? typeof hosts !== "object" || hosts instanceof Map : "host" in service)
    return "its addresses in hosts, a plain object";
  if (ports ? !Array.isArray(ports) || ports.some((item) => item?.port === undefined) : "port" in service)
    return "its ports as a list of { port, name }";
  return tags && !Array.isArray(tags) ? "its tags as a list of strings" : undefined;
}
