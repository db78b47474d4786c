import { expect, test } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { runMuster } from "../support/muster.js";

const kube = useKube();

test("muster check reads a Kubernetes Secret, and without a cluster says how to name one", async () => {
  const namespace = await kube.namespace();
  const data = { token: Buffer.from("planted-token").toString("base64") };
  await kube.apply({ apiVersion: "v1", kind: "Secret", metadata: { namespace, name: "api" }, data });
  const receiver = await startReceiver();
  const instance = {
    name: "api",
    url: receiver.url,
    method: "post",
    data: { token: `ENC[k8s_secret@${namespace}/api/token]` },
  };
  const cwd = tempFolder({ "conf.d/http_check.yaml": JSON.stringify({ instances: [instance] }) });
  const check = (...args: string[]) =>
    runMuster(["check", "http_check", ...args], { cwd, env: { MUSTER_STATE_DIR: cwd } });

  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining("--kubeconfig") });
  expect(receiver.bodies).toEqual([]);
  const { code, stdout, stderr } = await check("--kubeconfig", kube.kubeconfig);
  expect([code, receiver.bodies]).toEqual([0, [{ token: "planted-token" }]]);
  expect(stdout + stderr).not.toContain("planted");
});
