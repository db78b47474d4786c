import { importSite } from "../../migration/nagios/import.js";
import { writeNewFiles } from "../../migration/write.js";
import { UserError } from "../../runtime/errors.js";
import type { CommandAction } from "../command.js";
import { formatSiteReport } from "../format/imported-site.js";

const reportFile = "import-report.txt";
const placesShown = 4;

export const importNagios: CommandAction = async ({ args: [file = ""], flags, print }) => {
  const { out: folder, root } = flags as Partial<Record<string, string>>;
  if (!folder) throw new UserError("Name the folder to write in, as in --out /etc/muster.");
  const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const site = await importSite(file, { folder, root, localZone });
  await writeNewFiles(folder, { ...site.files, [reportFile]: `${formatSiteReport(site)}\n` }, "--out");
  print(`Wrote ${Object.keys(site.files).length} files in ${folder}, and the whole of this report in ${reportFile}.\n`);
  print(formatSiteReport(site, placesShown));
  print('\nNext, in that folder: "muster validate", and then "muster start".');
};
