import { BlockList, isIP } from "node:net";

/**
 * The addresses that lead to the runner itself, or to what only its machine should reach, such as a cloud's metadata
 * service. Linux dials loopback for an unspecified address. An IPv4 range also covers its IPv4-mapped IPv6 form.
 */
const restricted = {
  "the runner's loopback": ["127.0.0.0/8", "0.0.0.0/8", "::1", "::"],
  "a link-local address": ["169.254.0.0/16", "fe80::/10"],
  "a cloud's metadata service": ["fd00:ec2::/32", "fd20:ce::254", "100.100.100.200"],
};

/** Says which addresses a tenant's check may not dial. */
export class TenantAddresses {
  readonly #isAllowed: (address: string) => boolean;
  readonly #restricted = Object.entries(restricted).map(([what, ranges]) => ({ what, covers: rangeTest(ranges) }));

  /** Each of `allowed` is an address, a CIDR range or `*`. */
  constructor(allowed: readonly string[] = []) {
    this.#isAllowed = rangeTest(allowed.includes("*") ? ["0.0.0.0/0", "::/0"] : allowed);
  }

  /** Why this IP address is refused, with the fix. Undefined when it may be dialled. */
  refusal(written: string): string | undefined {
    const address = written.replace(/%.*/, "");
    const found = this.#restricted.find(({ covers }) => covers(address));
    if (found === undefined || this.#isAllowed(address)) return undefined;
    return `A tenant's check may not reach ${address}, which is ${found.what}. Move the check to a file that has no selector, or add the address to the setting annotations.allowed_addresses.`;
  }
}

export function isAddressRange(text: string): boolean {
  const [, address = "", bits = 0] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= widthOf(address);
}

/** Gives the test of whether an IP address is within any of these addresses and CIDR ranges. */
export function rangeTest(ranges: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const range of ranges) {
    const [address = "", bits = widthOf(address)] = range.split("/");
    list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}

function familyOf(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

function widthOf(address: string): number {
  return address.includes(":") ? 128 : 32;
}
