import { inspect } from "node:util";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Masker } from "../../src/secrets/masker.js";

function maskerOf(...values: string[]) {
  const masker = new Masker();
  for (const value of values) masker.add(value);
  return masker;
}

describe("Masker", () => {
  const secret = 'P@ss "wörd"/+&\\(1)';

  it.each([
    ["plain", secret],
    ["lower-case", secret.toLowerCase()],
    ["URL component", encodeURIComponent(secret)],
    ["form", new URLSearchParams({ "": secret }).toString().slice(1)],
    ["URL password", Object.assign(new URL("http://h"), { password: secret }).password],
    ["URL query", new URL(`http://h?${secret}`).search.slice(1)],
    ["URL path", new URL(`http://h/${secret}`).pathname.slice(1)],
    ["JSON", JSON.stringify(secret).slice(1, -1)],
    ["ASCII JSON", JSON.stringify(secret).slice(1, -1).replace("ö", "\\u00f6")],
    ["base64", Buffer.from(secret).toString("base64")],
  ])("masks the %s form, also of a value that ends in a line break", (_name, form) => {
    expect(maskerOf(`${secret}\n`).mask(`<${form}>`)).toBe("<********>");
  });

  it.each([secret, `${secret}'`, `${secret}'\``])("masks %s in an object that is printed", (password) => {
    expect(maskerOf(password).mask(inspect({ password }))).toMatch(/^\{ password: .\*{8}. \}$/);
  });

  it.each(["u", "us", "usr"])("masks basic authentication for the user %s, in both encodings", (user) => {
    for (const encoding of ["utf8", "latin1"] as const) {
      const header = `Basic ${Buffer.from(`${user}:${secret}`, encoding).toString("base64")}`;
      expect(maskerOf(secret).mask(header)).toMatch(/^Basic \w{3,6}\*{8}$/);
    }
  });

  it("masks overlapping values whole, single lines of a key, and short values only as words", () => {
    expect(maskerOf("abcdef", "defghi", "bcde").mask("1 abcdefghi 2")).toBe("1 ******** 2");
    expect(maskerOf("first\nMIIEvQIBADANBgkqhkiG9w0B\n").mask("at MIIEvQIBADANBgkqhkiG9w0B")).toBe("at ********");
    expect(maskerOf("pw", "1", " ").mask("u:pw@h upward 200 OK 15 1")).toBe("u:********@h upward 200 OK 15 ********");
  });

  it("leaves no value in any text", () => {
    const word = fc
      .string({ unit: fc.constantFrom(..."ab%é\ud800😀./ "), minLength: 4 })
      .filter((text) => !!text.trim());
    const property = fc.property(fc.array(word, { minLength: 1 }), fc.array(word), (values, others) => {
      const masked = maskerOf(...values).mask([...others, ...values, ...others].join(""));
      return values.every((value) => !masked.includes(value));
    });
    fc.assert(property, { seed: 6 });
  });
});
