// The least that answering a stock Agent's poll can cost in Node. It prints its port.
import { createServer } from "node:https";

const server = createServer({ cert: process.env.CERT, key: process.env.KEY }, (request, response) => {
  request.resume().on("end", () => {
    response.setHeader("content-type", "text/plain; charset=utf-8");
    response.end('{"isuptodate":true}');
  });
});
server.keepAliveTimeout = 75_000;
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
