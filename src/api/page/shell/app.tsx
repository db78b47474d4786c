import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { forgetToken, storedToken } from "../lib/token.js";
import { Shell } from "./shell.js";
import { SignIn } from "./sign-in.js";

/** Signing out unmounts the shell, so nothing that the token gave, or that was typed with it, stays in the document. */
export function App(): VNode {
  const [access, setAccess] = useState({ isSignedIn: storedToken() !== null, message: "" });
  const signOut = (message = ""): void => {
    forgetToken();
    setAccess({ isSignedIn: false, message });
  };
  if (access.isSignedIn) return <Shell signOut={signOut} />;
  return <SignIn message={access.message} onSignedIn={() => setAccess({ isSignedIn: true, message: "" })} />;
}
