import { lookup } from "node:dns/promises";
import { UserError } from "../../runtime/errors.js";
import { isAddressRange, rangeTest } from "../../runtime/tenant-addresses.js";

const nameLifeMs = 30_000;

/** Returns a test of a peer's address against addresses, CIDR ranges and host names. */
export function allowedHostsTest(written: readonly string[]): (address: string) => Promise<boolean> {
  // An IPv6 address may name its interface, which plays no part here.
  const entries = written
    .flatMap((list) => list.split(","))
    .map((entry) => entry.trim().replace(/(?<=:\w*)%[^/]+/, ""));
  const isInRange = rangeTest(entries.filter(isAddressRange));
  const names = entries.filter((entry) => entry !== "" && !isAddressRange(entry));
  const wrong = names.find((name) => !/^[\w.-]+$/.test(name) || /^[\d.]+$/.test(name));
  if (wrong)
    throw new UserError(`The allowed host "${wrong}" is not an address, a range such as 10.0.0.0/8, or a name.`);
  // One lookup serves every peer for a while, so that strangers cannot make the server look names up at will.
  let named: { readonly at: number; readonly test: Promise<(address: string) => boolean> } | undefined;
  return async (address) => {
    if (isInRange(address)) return true;
    if (named === undefined || performance.now() - named.at > nameLifeMs)
      named = { at: performance.now(), test: addressesOf(names).then(rangeTest) };
    return (await named.test)(address);
  };
}

async function addressesOf(names: readonly string[]): Promise<string[]> {
  const found = [];
  for (const name of names) found.push(...(await lookup(name, { all: true }).catch(() => [])));
  return found.map(({ address }) => address);
}
