// The most refused keys and the overrides, each with the buttons that the user may press.
import type {
  LimitAction,
  OverrideSummary,
  Overview,
  RefusedKeySummary,
  UserSummary,
} from '../protocol/dashboard.js';
import { callApi } from './api.js';
import { type Confirmation, confirmThen } from './confirm.js';
import { button, byId, type Card, Cards, createElement, nameLabel, scopeLabel, setChildren } from './dom.js';
import { formatCompact, formatDuration } from './format.js';
import { hasRole } from './rights.js';

type OnOverview = (overview: Overview) => void;
type Subject = Pick<OverrideSummary, 'scope' | 'key'>;

function confirmationOf(action: LimitAction, quota: string): Confirmation {
  switch (action) {
    case 'block':
      return {
        verb: 'Block',
        effect: 'Every call for this key will be refused.',
        fields: [{ name: 'duration', label: 'For how long', value: '1h' }],
      };
    case 'override':
      return {
        verb: 'Override',
        effect: 'This quota will apply to the key, whatever quota its callers give.',
        fields: [
          { name: 'quota', label: 'Quota', value: quota, placeholder: '1000/1m' },
          { name: 'duration', label: 'For how long', value: '1h', placeholder: 'until it is lifted' },
        ],
      };
    case 'lift':
      return { verb: 'Lift override', effect: "The callers' own quota will apply again." };
    case 'reset':
      return {
        verb: 'Lift block',
        effect: 'The block will end, and the key will have its whole quota again.',
      };
  }
}

function actionButton(
  action: LimitAction,
  current: () => [Subject, quota: string],
  onOverview: OnOverview,
): HTMLElement {
  return button(confirmationOf(action, '').verb, () => {
    const [subject, quota] = current();
    confirmThen(confirmationOf(action, quota), subject, (values) =>
      callApi<Overview>('limit', { ...values, scope: subject.scope.id, key: subject.key.id, action }).then(
        onOverview,
      ),
    );
  });
}

function titleOf({ scope, key }: Subject): HTMLElement {
  return createElement(
    'div',
    createElement('strong', nameLabel(key)),
    ' ',
    createElement('small', scopeLabel(scope)),
  );
}

function refusedRow(onOverview: OnOverview): Card<[RefusedKeySummary, UserSummary]> {
  let refused: RefusedKeySummary;
  const current = (): [Subject, string] => [refused, refused.status?.override ?? refused.status?.quota ?? ''];
  const [block, reset, override, lift] = (['block', 'reset', 'override', 'lift'] as const).map((action) =>
    actionButton(action, current, onOverview),
  ) as [HTMLElement, HTMLElement, HTMLElement, HTMLElement];
  const about = createElement('div');
  const element = createElement('li', about, createElement('div.actions', block, reset, override, lift));

  function show([next, user]: [RefusedKeySummary, UserSummary]): void {
    const { scope, key, count, isShadow, status } = (refused = next);
    const isBlocked = (status?.blockedMs ?? 0) > 0;
    const [mayWrite, isAdmin] = (['write', 'admin'] as const).map(
      (role) => status !== null && hasRole(user, scope, role),
    );
    element.ariaLabel = key.text;
    setChildren(
      about,
      titleOf(next),
      createElement(
        'div.badges',
        createElement(
          'span.badge.plain',
          `${formatCompact(count)} ${isShadow ? 'would be refused' : 'refused'}`,
        ),
        isBlocked
          ? createElement('span.badge.bad', `✕ Blocked for ${formatDuration(status!.blockedMs)}`)
          : '',
        status?.override
          ? createElement('small', `overridden with ${status.override}`)
          : createElement('small', status?.quota ?? ''),
      ),
    );
    block.hidden = !mayWrite || isBlocked;
    reset.hidden = !mayWrite || !isBlocked;
    override.hidden = !isAdmin;
    lift.hidden = !isAdmin || !status!.hasOwnOverride;
  }
  return { element, show };
}

function overrideRow(onOverview: OnOverview): Card<[OverrideSummary, UserSummary]> {
  let override: OverrideSummary;
  const lift = actionButton('lift', () => [override, ''], onOverview);
  const about = createElement('div');
  const element = createElement('li', about, createElement('div.actions', lift));

  function show([next, user]: [OverrideSummary, UserSummary]): void {
    const { scope, key, quota, leftMs, reason } = (override = next);
    const until = leftMs === null ? 'until it is lifted' : `for ${formatDuration(leftMs)} more`;
    element.ariaLabel = key.text;
    setChildren(
      about,
      titleOf(next),
      createElement(
        'div',
        createElement('code', quota),
        createElement('small', ` ${until}, by `, createElement('bdi', next.user)),
      ),
      reason === null ? '' : createElement('q', createElement('bdi', reason)),
    );
    lift.hidden = !hasRole(user, scope, 'admin');
  }
  return { element, show };
}

export function limitKeySection(onOverview: OnOverview): (overview: Overview) => void {
  const refusedRows = new Cards(
    byId('refused'),
    () => refusedRow(onOverview),
    createElement('li.faint', 'None in the last five minutes.'),
  );
  const overrideRows = new Cards(
    byId('overrides'),
    () => overrideRow(onOverview),
    createElement('li.faint', 'None.'),
  );
  return ({ mostRefused, overrides, overrideCount, user, nowMs }) => {
    refusedRows.show(
      new Map(mostRefused.map((each) => [`${each.scope.id} ${each.key.id} ${each.isShadow}`, [each, user]])),
      nowMs,
    );
    overrideRows.show(
      new Map(overrides.map((each) => [`${each.scope.id} ${each.key.id}`, [each, user]])),
      nowMs,
    );
    setChildren(
      byId('override-summary'),
      overrideCount > overrides.length ? `the first ${overrides.length}` : '',
    );
  };
}
