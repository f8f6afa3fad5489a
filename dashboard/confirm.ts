import { causeOf } from './api.js';
import { byId, type Child, fill } from './dom.js';

const dialog = byId<HTMLDialogElement>('confirm');

byId('confirm-no').addEventListener('click', () => dialog.close());

/** Asks before `act`, and stays open to say so if that fails. */
export function confirmThen(title: Child[], text: string, verb: string, act: () => Promise<void>): void {
  const [yes, error] = [byId('confirm-yes'), byId('confirm-error')];
  fill(byId('confirm-title'), ...title);
  fill(byId('confirm-text'), text);
  fill(yes, verb);
  fill(error);
  yes.onclick = () =>
    act().then(
      () => dialog.close(),
      (cause: unknown) => fill(error, `That may not have been done: ${causeOf(cause)}.`),
    );
  dialog.showModal();
}
