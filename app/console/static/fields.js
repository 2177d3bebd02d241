// Rules for every field and button: typing is not overwritten, and focus is not dropped.

const unsent = new WeakSet();
const shown = new WeakMap(); // each field's last value from the server
let sending = null; // the latest change or submit event
const hasSubmitButton = (field) => Boolean(field.form?.querySelector("button:not([type])"));

export const isTextField = (element) => element.matches("textarea, input:not([type=checkbox], [type=file])");

/** Whether the field holds typing that has not been sent to the server yet. */
export const isBeingTyped = (field) => unsent.has(field);

/**
 * Shows the server's value, unless the user is typing there. With `afresh`, the field now means something else.
 * A refused text stays until the server's value changes.
 */
export function setField(field, value, afresh = false) {
  if (afresh) unsent.delete(field);
  if (afresh || shown.get(field) !== String(value)) unmark(field);
  shown.set(field, String(value));
  if (!unsent.has(field) && !field.ariaInvalid && field.value !== String(value)) field.value = value;
}

/**
 * Notes the texts that the event now being handled sends, and returns a function to call with the answer.
 * Given a refusal, it puts the texts back and marks them, so that they can be corrected.
 */
export function keepTyping() {
  const typed = sending?.eventPhase ? fieldsOf(sending.target).map((field) => [field, field.value]) : [];
  return (refusal) => {
    for (const [field, value] of typed) {
      unmark(field);
      if (refusal && value && !unsent.has(field)) Object.assign(field, { value, ariaInvalid: "true", title: refusal });
    }
  };
}

const fieldsOf = (target) => [...(target.elements ?? [target])].filter(isTextField);

function unmark(field) {
  if (!field.ariaInvalid) return;
  field.ariaInvalid = null;
  field.removeAttribute("title");
}

/** A button that is disabled loses the focus, so the one that has it is only marked as disabled. */
export function setEnabled(button, enabled) {
  const hasFocus = button === document.activeElement;
  button.disabled = !enabled && !hasFocus;
  button.ariaDisabled = !enabled && hasFocus ? "true" : null;
}

/** Keeps the button disabled until `action` has ended. */
export async function whileDisabled(button, action) {
  setEnabled(button, false);
  try {
    return await action();
  } finally {
    setEnabled(button, true);
  }
}

/** Calls `action` in place of sending the form. */
export function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action(event);
  });
  return form;
}

const listen = (name, listener) => addEventListener(name, listener, { capture: true });
listen("input", ({ target }) => isTextField(target) && unsent.add(target));
listen("input", ({ target }) => hasSubmitButton(target) && unmark(target));
for (const name of ["change", "focusout"]) listen(name, ({ target }) => hasSubmitButton(target) || unsent.delete(target));
listen("submit", ({ target }) => [...target.elements].forEach((field) => unsent.delete(field)));
for (const name of ["change", "submit"]) listen(name, (event) => (sending = event));
listen("click", (event) => {
  if (!event.target.closest("button[aria-disabled]")) return;
  event.preventDefault();
  event.stopPropagation();
});
