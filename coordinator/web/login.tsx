/** What somebody sees who came with no link, or with an old one. */
import type { ReactNode } from "react";
import { setToken } from "./api.ts";

export function Login({ refused }: { refused: boolean }): ReactNode {
  return (
    <main className="login">
      <form action={(fields) => setToken(String(fields.get("token")).trim())}>
        <h1>Headrace</h1>
        {refused && (
          <p role="alert" className="notice bad">
            The coordinator refused this login. It may have expired.
          </p>
        )}
        <p>
          Run <code>headrace dashboard</code> and open the link that it prints, or paste a token.
        </p>
        <label>
          Token
          <input name="token" type="password" autoComplete="off" required pattern=" *[!-~]+ *" />
        </label>
        <button type="submit" className="primary">
          Log in
        </button>
      </form>
    </main>
  );
}
