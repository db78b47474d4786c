import { describe, expect, it } from "vitest";
import { scrubText, scrubValue } from "../../src/integration/scrub.js";

const M = "********";
const hex = "0123456789abcdef0123456789abcdef";
const tail = `${"*".repeat(27)}bcdef`;

describe("scrubValue", () => {
  const secretKeys = `db_password pwd token community community_strings authKey privKey authentication_key privacy_key
    Authorization Password dbPassword accessToken client_secret role_secret_id jwt aws_access_key private_key Cookie
    X-Auth-Key api_key DD-API-KEY application_key`;
  it.each(secretKeys.split(/\s+/))("masks %s, whatever it holds (row 56)", (key) => {
    for (const value of ["x", 1234, ["a"], { a: "b" }]) {
      expect(scrubValue([{ nested: { [key]: value } }])).toEqual([{ nested: { [key]: M } }]);
    }
  });

  it("leaves handles, switches and ordinary options", () => {
    const value = {
      password: " ENC[k8s_secret@a/b/password:x] ",
      bypass: true,
      token: null,
      url: "http://a:80/b@c",
      tags: ["a:b"],
    };
    expect(scrubValue(value)).toEqual(value);
  });

  it("takes extra keys, keeps a key's tail, and masks a flag's argument", () => {
    expect(scrubValue({ Pin: 1, api_key: hex, command: ["x", "--password", "p", "-w", "1"] }, ["pin"])).toEqual({
      Pin: M,
      api_key: tail,
      command: ["x", "--password", M, "-w", "1"],
    });
    expect(JSON.stringify(scrubValue(JSON.parse('{"__proto__": {"pwd": 1}}')))).toBe(`{"__proto__":{"pwd":"${M}"}}`);
  });
});

describe("scrubText", () => {
  it.each([
    ["pg://u:pw@h/d", `pg://u:${M}@h/d`], // row 56
    ["see redis://:p@ss@h:1 now", `see redis://:${M}@h:1 now`],
    ["sent Bearer a.b-c and Basic dTpwdw==, a basic example", `sent Bearer ${M} and Basic ${M}, a basic example`],
    [`key ${hex}.`, `key ${tail}.`],
    [`/x?api_key=${hex}&TOKEN=abc&b=1`, `/x?api_key=${tail}&TOKEN=${M}&b=1`],
    ["Server=a;Pwd=b;Db=c", `Server=a;Pwd=${M};Db=c`],
    ["user: a\nPassword: two words\nport: 1", `user: a\nPassword: ${M}\nport: 1`],
    ['{"password":"a\\"b","token":12,"port":1}', `{"password":"${M}","token":${M},"port":1}`],
    ['{"msg":"{\\"password\\":\\"a\\"}"}', `{"msg":"{\\"password\\":\\"${M}\\"}"}`],
    ["a:\n  private_key: |\n    one\n    two\n  port: 1", `a:\n  private_key: ${M}\n  port: 1`],
    ["community_strings:\n- one\n- two\nport: 1", `community_strings: ${M}\nport: 1`],
    ["a -----BEGIN RSA KEY-----\nxyz\n-----END RSA KEY----- b", `a ${M} b`],
    ["http://passport:80/a compass:5432", "http://passport:80/a compass:5432"],
    ["password: ENC[db]\npwd: 'ENC[db]'", "password: ENC[db]\npwd: 'ENC[db]'"],
    [`containerd://${hex}${hex}`, `containerd://${hex}${hex}`],
  ])("scrubs %j, and a second time changes nothing", (text, expected) => {
    expect([scrubText(text), scrubText(expected)]).toEqual([expected, expected]);
  });

  // With quadratic time, any one of these would take many minutes.
  it.each(["a", "x", "://", "://a:", 'pwd:"', "pwd='", "pwd:\n ", " ", "-----BEGIN A-----", "Bearer ", "ENC[", "a:"])(
    "gets through two megabytes of %j",
    (piece) => {
      const text = `${piece.repeat(2e6 / piece.length)}:\n\npwd=hunter2`;
      expect(scrubText(text).includes("hunter2")).toBe(false);
    },
  );
});
