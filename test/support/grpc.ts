/** A real gRPC server and client for the service that stock Agents call. */
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { onTestFinished } from "vitest";

interface Text {
  readonly text: string;
}

const definition = loadSync(fileURLToPath(new URL("../fixtures/agent-secure.proto", import.meta.url)));
const service = definition["datadog.api.v1.AgentSecure"] as grpc.ServiceDefinition;

/** It speaks plain HTTP/2. The stand-in for the Datadog Cluster Agent puts TLS in front of it. */
export async function startGrpcServer(handlers: grpc.UntypedServiceImplementation, options?: grpc.ChannelOptions) {
  const server = new grpc.Server(options);
  server.addService(service, handlers);
  onTestFinished(() => server.forceShutdown());
  const bind = promisify(server.bindAsync.bind(server));
  return { port: await bind("127.0.0.1:0", grpc.ServerCredentials.createInsecure()) };
}

/** Like an Agent, it checks no certificate. */
export function agentGrpcClient(url: string, token: string) {
  const credentials = grpc.credentials.createSsl(null, null, null, { rejectUnauthorized: false });
  const options = {
    "grpc.ssl_target_name_override": "localhost",
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
  };
  const client = new grpc.Client(new URL(url).host, credentials, options);
  onTestFinished(() => client.close());
  const metadata = new grpc.Metadata();
  metadata.set("authorization", `Bearer ${token}`);
  return {
    stream(method: string, request: Text = { text: "" }) {
      const { path, requestSerialize, responseDeserialize } = service[method]!;
      const call = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request, metadata);
      const received: string[] = [];
      call.on("data", ({ text }: Text) => received.push(text)).on("error", () => {});
      return { call, received, status: new Promise<grpc.StatusObject>((resolve) => call.on("status", resolve)) };
    },
    unary: (method: string, request: Text) =>
      new Promise<Text>((resolve, reject) => {
        const { path, requestSerialize, responseDeserialize } = service[method]!;
        client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, metadata, (error, reply) =>
          error ? reject(error) : resolve(reply),
        );
      }),
  };
}
