import { describe, expect, it } from "vitest";
import { scrubText, scrubUrls, scrubValue, secretsIn } from "../../src/integration/scrub.js";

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

describe("scrubUrls", () => {
  it.each([
    ["http://h/?api_key=abc&b=1&Token=x%2Fy", `http://h/?api_key=${M}&b=1&Token=${M}`],
    [`http://h/?api_key=${hex}`, `http://h/?api_key=${M}`],
    ["for url http://h/?password=a'b#c. Expected", `for url http://h/?password=${M}. Expected`],
    ["/b?sv=1&sig=abc&X-Amz-Signature=def&key=ghi", `/b?sv=1&sig=${M}&X-Amz-Signature=${M}&key=${M}`],
    ["/?user[password]=abc#access_token=def", `/?user[password]=${M}`],
    ["/probe?to=http://h/?token=abc", `/probe?to=http://h/?token=${M}`],
    ["/probe?to=http%3A%2F%2Fh%3Ftoken%3Dabc&n=1", `/probe?to=http%3A%2F%2Fh%3Ftoken%3D${M}&n=1`],
    [`/f?code=${hex}`, `/f?code=${M}`],
    ["url:redis://u:p@ss@h:1/0", `url:redis://u:${M}@h:1/0`],
    [`https://${hex}@h/ https://${hex}:@h/`, `https://${M}@h/ https://${M}:@h/`],
    ["http://ENC[user]:pw@h", `http://ENC[user]:${M}@h`],
    ["instance:https:_u:pw@h_x", `instance:https:_u:${M}@h_x`],
  ])("masks %s, and a second time changes nothing", (text, expected) => {
    expect([scrubUrls(text), scrubUrls(expected)]).toEqual([expected, expected]);
  });

  it.each([
    "http://h/?code=500&page=2&bypass_cache=1&passing=true&token=",
    "http://h:80?to=a@b ssh://git@h/r",
    "http://u:ENC[k8s_secret@a/b/c]@h/?token=ENC[file@/t]",
    `http_check:http://h/?token=${M}:0123456789abcdef`,
    `password=x commit:${hex} token: y`,
  ])("leaves %s", (text) => expect(scrubUrls(text)).toBe(text));

  it("takes extra names", () => expect(scrubUrls("/?pin=123", ["PIN"])).toBe(`/?pin=${M}`));
});

it("finds the secrets of an instance, whole", () => {
  const instance = {
    url: 'http://u:a "b@h/?token=c d&n=1',
    password: 1234,
    dsn: "Server=a;Pwd=e;Db=c",
    command: ["x", "--password", "f"],
    community_strings: ["g"],
    auth_token: { reader: { type: "oauth", client_secret: "h" } },
  };
  expect(secretsIn(instance)).toEqual(['a "b', "c d", "1234", "e", "f", "g", "h"]);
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
  it.each([
    "a",
    "x",
    "://",
    "://a:",
    'pwd:"',
    "pwd='",
    "pwd:\n ",
    " ",
    "-----BEGIN A-----",
    "Bearer ",
    "ENC[",
    "a:",
    "?a",
    "://a@",
    "?token=.",
    "?key=********;",
  ])("gets through two megabytes of %j", (piece) => {
    const text = `${piece.repeat(2e6 / piece.length)}:\n\npwd=hunter2`;
    expect(scrubText(text).includes("hunter2")).toBe(false);
  });
});
