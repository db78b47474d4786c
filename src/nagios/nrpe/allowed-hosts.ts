import { lookup } from "node:dns/promises";
import { BlockList, isIP } from "node:net";
import { UserError } from "../../runtime/errors.js";

const nameLifeMs = 30_000;
const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4");

/** Returns a test of a peer's address against addresses, CIDR ranges and host names. */
export function allowedHostsTest(entries: readonly string[]): (address: string) => Promise<boolean> {
  const ranges = new BlockList();
  const names: string[] = [];
  for (const entry of entries.flatMap((written) => written.split(",")).map((written) => written.trim())) {
    const [, address = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
    const widest = isIP(address) === 6 ? 128 : 32;
    if (isIP(address) && Number(bits ?? 0) <= widest)
      ranges.addSubnet(address, Number(bits ?? widest), familyOf(address));
    else if (/^[\w.-]+$/.test(entry) && !/^[\d.]+$/.test(entry)) names.push(entry);
    else if (entry !== "")
      throw new UserError(`The allowed host "${entry}" is not an address, a range such as 10.0.0.0/8, or a name.`);
  }
  // One lookup serves every peer for a while, so that strangers cannot make the server look names up at will.
  let named: { readonly at: number; readonly addresses: Promise<BlockList> } | undefined;
  return async (address) => {
    if (ranges.check(address, familyOf(address))) return true;
    if (named === undefined || performance.now() - named.at > nameLifeMs)
      named = { at: performance.now(), addresses: resolveAll(names) };
    return (await named.addresses).check(address, familyOf(address));
  };
}

async function resolveAll(names: readonly string[]): Promise<BlockList> {
  const found = new BlockList();
  for (const name of names) {
    for (const { address } of await lookup(name, { all: true }).catch(() => []))
      found.addAddress(address, familyOf(address));
  }
  return found;
}
