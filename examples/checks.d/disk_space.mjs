import { statfs } from "node:fs/promises";
import { AgentCheck } from "muster-agent";

export default class DiskSpaceCheck extends AgentCheck {
  static schema = {
    description: "How full a file system is.",
    instance: {
      path: { type: "string", default: "/", role: "file", description: "Any path on the file system." },
      warning_percent: { type: "number", default: 95, min: 0, max: 100, description: "Fuller than this is a WARNING." },
    },
  };

  namespace = "disk_space";

  async check({ path, warning_percent }) {
    const { blocks, bfree, bavail, bsize } = await statfs(path);
    const usedPercent = (100 * (blocks - bfree)) / (blocks - bfree + bavail);
    const tags = [`path:${path}`];
    this.gauge("free_bytes", bavail * bsize, tags);
    this.gauge("used_percent", usedPercent, tags);
    const status = usedPercent > warning_percent ? AgentCheck.WARNING : AgentCheck.OK;
    this.serviceCheck("status", status, { tags, message: `${path} is ${Math.round(usedPercent)}% full` });
  }
}
