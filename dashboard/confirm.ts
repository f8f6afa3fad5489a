import { causeOf } from './api.js';
import { byId, type DomChild, setChildren } from './dom.js';

const dialog = byId<HTMLDialogElement>('confirm');

byId('confirm-no').addEventListener('click', () => dialog.close());

/** Asks for confirmation, and then runs `act`. If that fails, the dialog stays open and shows the error. */
export function confirmThen(title: DomChild[], text: string, verb: string, act: () => Promise<void>): void {
  const [yes, error] = [byId('confirm-yes'), byId('confirm-error')];
  setChildren(byId('confirm-title'), ...title);
  setChildren(byId('confirm-text'), text);
  setChildren(yes, verb);
  setChildren(error);
  yes.onclick = () =>
    act().then(
      () => dialog.close(),
      (cause: unknown) => setChildren(error, `That may not have been done: ${causeOf(cause)}.`),
    );
  dialog.showModal();
}
