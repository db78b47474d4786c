import { expect, test } from "vitest";
import { isAddressRange, TenantAddresses } from "../../src/runtime/tenant-addresses.js";

test.each([
  ["127.0.0.1", "loopback"],
  ["127.8.9.10", "loopback"],
  ["0.0.0.0", "loopback"],
  ["::", "loopback"],
  ["::1", "loopback"],
  ["::ffff:127.0.0.1", "loopback"],
  ["::ffff:7f00:1", "loopback"],
  ["169.254.1.1", "link-local"],
  ["fe80::1%eth0", "link-local"],
])("%s is refused by default", (address, what) => {
  expect(new TenantAddresses().refusal(address)).toMatch(new RegExp(`${what}.*annotations.allowed_addresses`));
  expect(new TenantAddresses(["*"]).refusal(address)).toBeUndefined();
});

test("other addresses pass, and so do the allowed ranges alone", () => {
  const addresses = new TenantAddresses(["127.0.1.0/24", "::1"]);
  for (const address of ["10.0.0.1", "fd00::7", "127.0.1.9", "::1"]) expect(addresses.refusal(address)).toBeUndefined();
  expect(addresses.refusal("127.0.0.1")).toBeDefined();
});

test("a range is an address with a prefix that fits it", () => {
  expect(["10.0.0.0/8", "::1", "fe80::/10"].map(isAddressRange)).toEqual([true, true, true]);
  expect(["localhost", "10.0.0.0/33", "10.0.0/8", ""].map(isAddressRange)).toEqual([false, false, false, false]);
});
