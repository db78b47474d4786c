import { chmod } from "node:fs/promises";
import { join } from "node:path";
import { isServerUrl } from "../../alerting/reactions/email-options.js";
import { importSite } from "../../migration/nagios/import.js";
import { writeNewFiles } from "../../migration/write.js";
import { UserError } from "../../runtime/errors.js";
import type { CommandAction } from "../command.js";
import { formatSiteReport } from "../format/imported-site.js";

const reportFile = "import-report.txt";
const placesShown = 4;

export const importNagios: CommandAction = async ({ args: [file = ""], flags, print }) => {
  const { out: folder, root, smtp } = flags as Partial<Record<string, string>>;
  if (!folder) throw new UserError("Name the folder to write in, as in --out /etc/muster.");
  if (smtp !== undefined && !isServerUrl(smtp)) {
    throw new UserError("Write --smtp smtp://HOST:PORT or smtps://HOST:PORT. Add a login in muster.yaml afterwards.");
  }
  const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const site = await importSite(file, { folder, root, localZone, mailServer: smtp });
  await writeNewFiles(folder, { ...site.files, [reportFile]: `${formatSiteReport(site)}\n` }, "--out");
  for (const script of site.scripts) await chmod(join(folder, script), 0o700);
  print(`Wrote ${Object.keys(site.files).length} files in ${folder}, and the whole of this report in ${reportFile}.\n`);
  print(formatSiteReport(site, placesShown));
  print('\nNext, in that folder: "muster validate", and then "muster start".');
};
