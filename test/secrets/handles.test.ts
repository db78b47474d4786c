import { describe, expect, it } from "vitest";
import { handlesOf, hasHandles, replaceHandles } from "../../src/secrets/handles.js";

describe("handles", () => {
  it.each([
    ["  ENC[k] \t", "<k>"],
    ["ENC[a]]", "<a]>"],
    ["ENC[]", "<>"],
    ["Bearer ENC[token]", "Bearer <token>"],
    ["ENC[user]:ENC[password]", "<user>:<password>"],
    ["http://u:ENC[p]@[::1]/ ENC[", "http://u:<p>@[::1]/ ENC["],
    ["ENC[k]\n", "<k>\n"],
  ])("resolves %j to %j", (text, result) => {
    expect([hasHandles(text), replaceHandles(text, (handle) => `<${handle}>`)]).toEqual([true, result]);
  });

  it.each(["ENC[", "] ENC[", "enc[k]", "ENC(k)"])("sees none in %j", (text) => {
    expect([hasHandles({ a: [text] }), handlesOf(text)]).toEqual([false, []]);
  });

  it("looks at values of any depth, not at keys, and names each once", () => {
    const value = JSON.parse('{"ENC[key]": 1, "a": [{"b": "ENC[x]"}, null], "__proto__": "ENC[y] ENC[x]"}');
    expect(handlesOf(value)).toEqual(["x", "y"]);
  });

  it("takes a value as plain text, and never resolves it again", () => {
    expect(replaceHandles("a ENC[x] b", () => "$& ENC[y]")).toBe("a $& ENC[y] b");
  });
});
