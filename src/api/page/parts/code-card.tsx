import type { VNode } from "preact";
import { useSession } from "../lib/session.js";
import { Button } from "./button.js";
import { Card } from "./card.js";

/** Text to read or to copy as it is, such as YAML. */
export function CodeCard({ title, text }: { readonly title: string; readonly text: string }): VNode {
  const { showToast } = useSession();
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text);
      showToast({ text: "Copied." });
    } catch {
      showToast({ text: "The browser does not let this page copy. Select the text instead.", isError: true });
    }
  };
  return (
    <Card title={title} aside={<Button look="quiet" icon="copy" label={`Copy: ${title}`} onPress={copy} />}>
      <pre class="code">{text}</pre>
    </Card>
  );
}
