/** A button that changes the cluster, after a dialog has said what will happen. A viewer does not see it. */
import { type ReactNode, useRef, useState } from "react";
import { messageOf } from "../../graph/errors.ts";
import { useCluster } from "./cluster.ts";

interface Props {
  name: string;
  question: string;
  disabled?: boolean;
  primary?: boolean;
  /** Is given the dialog's fields, and returns what to announce. */
  act(fields: FormData): Promise<string>;
  children?: ReactNode;
}

export function Action({ name, question, disabled, primary, act, children }: Props): ReactNode {
  const { session, announce } = useCluster();
  const [asking, setAsking] = useState(false);
  if (session.role !== "admin") return null;

  return (
    <>
      <button
        type="button"
        className={primary ? "primary" : undefined}
        disabled={disabled}
        onClick={() => setAsking(true)}
      >
        {name}
      </button>
      {asking && (
        <Dialog
          name={name}
          question={question}
          act={(fields) => act(fields).then(announce)}
          onClose={() => setAsking(false)}
        >
          {children}
        </Dialog>
      )}
    </>
  );
}

function open(dialog: HTMLDialogElement | null): void {
  dialog?.showModal();
}

function Dialog(
  props: Omit<Props, "act"> & { act(fields: FormData): Promise<void>; onClose(): void },
): ReactNode {
  const form = useRef<HTMLFormElement>(null);
  const [busy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState("");
  const close = (): void => form.current?.closest("dialog")?.close();
  return (
    <dialog ref={open} aria-label={props.question} onClose={props.onClose}>
      <form
        ref={form}
        onSubmit={(event) => {
          event.preventDefault();
          setBusy(true);
          props
            .act(new FormData(event.currentTarget))
            .then(close, (error) => setRefusal(messageOf(error)))
            .finally(() => setBusy(false));
        }}
      >
        <h2>{props.question}</h2>
        {props.children}
        {refusal && (
          <p role="alert" className="notice bad">
            {refusal}
          </p>
        )}
        <footer>
          <button type="button" onClick={close}>
            Cancel
          </button>
          <button type="submit" className="primary" disabled={busy}>
            {props.name}
          </button>
        </footer>
      </form>
    </dialog>
  );
}
