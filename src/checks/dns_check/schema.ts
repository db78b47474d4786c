import { isIP } from "node:net";
import type { CheckSchema, OptionFault } from "../../integration/options.js";
import type { Mapping } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { faultsIn, requiredText, seconds, unsupportedError } from "../options.js";

const otherRecordTypes = `AFSDB APL CDNSKEY CDS CERT CSYNC DHCID DNAME DNSKEY DS HINFO HIP HTTPS IPSECKEY KX LOC NSEC
  NSEC3 NSEC3PARAM OPENPGPKEY RP RRSIG SMIMEA SPF SSHFP SVCB TLSA URI ZONEMD`;

export const schema = {
  description: "Resolves a name in DNS. The hosts file plays no part.",
  instance: {
    hostname: requiredText("shop.example.com", "The name to resolve."),
    name: { type: "string", default: "dns-check-0", description: "Gives the tag `instance:`." },
    nameserver: { type: "string", description: "The address of the server to ask. By default the system's." },
    nameserver_port: { type: "integer", default: 53, min: 1, max: 65_535, description: "That server's port." },
    timeout: { type: "number", min: 0.001, description: "Seconds to wait. By default `default_timeout`." },
    record_type: {
      type: "string",
      default: "A",
      oneOf: ["A", "AAAA", "CAA", "CNAME", "MX", "NAPTR", "NS", "PTR", "SOA", "SRV", "TXT", "NXDOMAIN"],
      unsupported: otherRecordTypes.split(/\s+/),
      description: "The record to ask for. With `NXDOMAIN`, the name must not exist.",
    },
    resolves_as: {
      type: "string",
      example: "192.0.2.1,192.0.2.2",
      description: "The whole expected answer for A, CNAME or MX, between commas. An MX entry may have its preference.",
    },
  },
  initConfig: { default_timeout: seconds(5, "The `timeout` of instances that set none.") },
} as const satisfies CheckSchema;

export function faults({ nameserver, resolves_as, record_type }: Mapping): OptionFault[] {
  return [
    ...faultsIn(nameserver, (address) => {
      if (address === "" || isIP(String(address))) return;
      if (String(address).startsWith("https://")) throw unsupportedError('DNS over HTTPS in "nameserver"');
      throw new UserError('The option "nameserver" must be an IP address. A port goes in "nameserver_port".');
    }),
    ...faultsIn(resolves_as ? record_type : null, (type) => {
      if (/^(A|CNAME|MX)$/i.test(String(type))) return;
      throw new UserError('The option "resolves_as" works only with a "record_type" of A, CNAME or MX.');
    }),
  ];
}
