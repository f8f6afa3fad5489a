import type { DisplayName } from '../protocol/dashboard.js';
import { ApiError, causeOf } from './api.js';
import { byId, createElement, nameLabel, scopeLabel, setChildren } from './dom.js';

const dialog = byId<HTMLDialogElement>('confirm');
const [yes, error, fieldList] = [byId('confirm-yes'), byId('confirm-error'), byId('confirm-fields')];
byId('confirm-no').addEventListener('click', () => dialog.close());
fieldList.addEventListener('keydown', (event) => {
  if (event.key !== 'Enter' || event.isComposing) return;
  // The key would otherwise go on to press the button that gets the focus back.
  event.preventDefault();
  yes.click();
});

export interface Field {
  readonly name: 'quota' | 'duration' | 'reason';
  readonly label: string;
  readonly value?: string;
  readonly placeholder?: string;
}

export interface Confirmation {
  readonly verb: string;
  readonly effect: string;
  /** A field for the reason follows these. */
  readonly fields?: readonly Field[];
}

const REASON: Field = { name: 'reason', label: 'Reason, for the event log', placeholder: 'optional' };

function inputFor({ name, value = '', placeholder = '' }: Field): HTMLInputElement {
  return Object.assign(document.createElement('input'), {
    name,
    value,
    placeholder,
    autocomplete: 'off',
    spellcheck: false,
  });
}

/** Asks for confirmation, and then runs `act`. If that fails, the dialog stays open and shows the error. */
export function confirmThen(
  { verb, effect, fields = [] }: Confirmation,
  { scope, key }: { scope: DisplayName; key: DisplayName },
  act: (values: Partial<Record<Field['name'], string>>) => Promise<void>,
): void {
  const all = [...fields, REASON];
  const inputs = all.map(inputFor);
  setChildren(byId('confirm-title'), `${verb}: `, nameLabel(key), ' in ', scopeLabel(scope), '?');
  setChildren(byId('confirm-text'), effect);
  fieldList.replaceChildren(...all.map(({ label }, at) => createElement('label', label, inputs[at]!)));
  setChildren(yes, verb);
  setChildren(error);
  yes.onclick = () =>
    act(Object.fromEntries(inputs.map(({ name, value }) => [name, value]))).then(
      () => dialog.close(),
      (cause: unknown) => {
        const isRefused = cause instanceof ApiError && cause.status < 500;
        setChildren(error, `That ${isRefused ? 'was not' : 'may not have been'} done: ${causeOf(cause)}.`);
      },
    );
  dialog.showModal();
}
