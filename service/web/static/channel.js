// A line of questions of which only the newest matters.

import { post } from "./api.js";

const PATIENCE = 1000; // ms

/**
 * One request is under way at a time, so a dragged slider never builds a queue: when its answer comes, the newest
 * question is sent next. A request that keeps a newer one waiting for too long is dropped, and its answer ignored.
 */
export class Channel {
  #flying = null;
  #waiting = null;
  #timer = null;

  /** `receive` is called with the question, and with its `answer` or its `problem`. */
  constructor(route, receive) {
    Object.assign(this, { route, receive });
  }

  ask(body, question) {
    this.#waiting = { body, question };
    if (!this.#flying) this.#next();
    else this.#timer ??= setTimeout(() => this.#next(), PATIENCE);
  }

  cancel() {
    this.#waiting = null;
    this.#next();
  }

  async #next() {
    clearTimeout(this.#timer);
    this.#flying?.abort();
    const request = this.#waiting;
    this.#timer = this.#waiting = this.#flying = null;
    if (!request) return;
    const flight = (this.#flying = new AbortController());
    const outcome = await post(this.route, request.body, flight.signal).then(
      (answer) => ({ answer }),
      (problem) => ({ problem }),
    );
    if (flight !== this.#flying) return;
    this.#flying = null;
    this.#next();
    this.receive({ ...request.question, ...outcome });
  }
}
