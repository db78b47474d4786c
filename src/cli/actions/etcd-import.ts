import { importStateFolder } from "../../agent/etcd-import.js";
import type { CommandAction } from "../command.js";

export const etcdImport: CommandAction = async ({ context, print }) => {
  const { settings } = await context();
  const { prefix, copied, present } = await importStateFolder(await context());
  const earlier = present > 0 ? `, which had the other ${present} already` : "";
  print(
    `Copied ${copied} ${copied === 1 ? "key" : "keys"} from ${settings.state_dir} to ${prefix} in etcd${earlier}. Start the cluster agents now.`,
  );
};
