import type { RevokeReply } from "../../api/routes/tokens.js";
import type { CommandAction } from "../command.js";
import { count } from "../terminal.js";

export const revoke: CommandAction = async ({ print, admin }) => {
  const { revoked } = await admin<RevokeReply>("DELETE", "/muster/v1/old-tokens");
  if (revoked > 0) print(`Revoked ${count(revoked, "old token")}. Only the current runner token is accepted.`);
  else print("No old runner token is accepted. To revoke the current one, first replace it.");
};
