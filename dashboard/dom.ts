// Builds the page's elements. All text goes in as text nodes: no code in the dashboard parses markup.
import type { DisplayName } from '../protocol/dashboard.js';

export type DomChild = Node | string;

/** `kind` is a tag followed by any classes, such as `span.badge.warn`. */
export function createElement(kind: string, ...children: DomChild[]): HTMLElement {
  const [tag, ...classes] = kind.split('.');
  const element = document.createElement(tag!);
  element.classList.add(...classes);
  element.append(...children);
  return element;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Replaces the children only if they differ, so that selected text stays selected. */
export function setChildren(parent: HTMLElement, ...children: DomChild[]): void {
  const fresh = createElement('div', ...children);
  if (fresh.innerHTML !== parent.innerHTML) parent.replaceChildren(...fresh.childNodes);
}

/** Disable the button with `ariaDisabled`. It then keeps the focus, which `disabled` would take away. */
export function button(label: DomChild, onPress: () => void): HTMLElement {
  const element = createElement('button', label);
  element.addEventListener('click', () => element.ariaDisabled === 'true' || onPress());
  return element;
}

export function nameLabel({ text }: DisplayName, ifEmpty = '(empty name)'): HTMLElement {
  return text === '' ? createElement('span.faint', ifEmpty) : createElement('bdi', text);
}

export function scopeLabel(scope: DisplayName): HTMLElement {
  return nameLabel(scope, '(default scope)');
}

export function bar(share: number, tone: string): HTMLElement {
  const filled = createElement('div');
  filled.style.width = `${Math.min(100 * share, 100).toFixed(1)}%`;
  return createElement(`div.bar.${tone}`, filled);
}

export function figures(pairs: Record<string, string>): HTMLElement[] {
  return Object.entries(pairs).map(([label, value]) =>
    createElement('div', createElement('dt', label), createElement('dd', value)),
  );
}

export interface Card<Data> {
  readonly element: HTMLElement;
  show(data: Data, nowMs: number): void;
  remove?(): void;
}

/** Reuses each id's card from one update to the next, so that its chart and the focus survive. */
export class Cards<Data> {
  readonly #parent: HTMLElement;
  readonly #create: () => Card<Data>;
  readonly #ifNone: HTMLElement;
  readonly #cards = new Map<string, Card<Data>>();

  constructor(parent: HTMLElement, create: () => Card<Data>, ifNone: HTMLElement) {
    this.#parent = parent;
    this.#create = create;
    this.#ifNone = ifNone;
  }

  show(all: ReadonlyMap<string, Data>, nowMs: number): void {
    const focused = document.activeElement as HTMLElement;
    for (const [id, card] of this.#cards) {
      if (all.has(id)) continue;
      card.remove?.();
      card.element.remove();
      this.#cards.delete(id);
    }
    if (all.size === 0) this.#parent.append(this.#ifNone);
    else this.#ifNone.remove();
    for (const [at, [id, data]] of [...all].entries()) {
      const card = this.#cards.get(id) ?? this.#create();
      this.#cards.set(id, card);
      if (this.#parent.children[at] !== card.element)
        this.#parent.insertBefore(card.element, this.#parent.children[at] ?? null);
      card.show(data, nowMs);
    }
    if (document.activeElement !== focused) focused.focus({ preventScroll: true });
  }
}
