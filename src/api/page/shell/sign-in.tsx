import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { type ApiError, call } from "../lib/api.js";
import { storeToken } from "../lib/token.js";
import { Button } from "../parts/button.js";
import { Logo } from "../parts/icon.js";

interface Props {
  /** Why the last session ended, if the user did not end it. */
  readonly message: string;
  readonly onSignedIn: () => void;
}

export function SignIn({ message, onSignedIn }: Props): VNode {
  const [fault, setFault] = useState(message);
  const [isBusy, setBusy] = useState(false);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Sign in · Muster";
    input.current?.focus();
  }, []);

  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const form = new FormData(event.target as HTMLFormElement);
    const token = String(form.get("token")).trim();
    setBusy(true);
    try {
      await call("GET", "caller", { token });
      storeToken(token, form.has("stay"));
      onSignedIn();
    } catch (error) {
      const { refusesToken, message: said } = error as ApiError;
      setFault(refusesToken ? "That token is not accepted. A runner's token does not open this page." : said);
      setBusy(false);
      input.current?.select();
    }
  };
  return (
    <main class="sign-in">
      <form class="card form" onSubmit={submit}>
        <Logo />
        <h1>Sign in to Muster</h1>
        <label class="field">
          Token
          <input
            ref={input}
            name="token"
            type="password"
            autocomplete="current-password"
            pattern=" *[!-~][ -~]*"
            title="ASCII characters only"
            required
          />
        </label>
        <label class="tick">
          <input name="stay" type="checkbox" /> Stay signed in on this device
        </label>
        {fault && (
          <p class="fault" role="alert">
            {fault}
          </p>
        )}
        <Button look="primary" isOff={isBusy}>
          Sign in
        </Button>
        <p class="hint">
          Use your own Kubernetes token, the read-only token or the admin token. That one is in the state folder's file{" "}
          <code>admin_token</code>, or under <code>admin-token</code> in the credentials Secret.
        </p>
      </form>
    </main>
  );
}
