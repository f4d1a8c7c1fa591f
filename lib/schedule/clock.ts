/** Time as the scheduler sees it. */
export interface Clock {
  /** Milliseconds that never go back, with the same origin in every thread of the process. */
  monotonic(): number;
  /** Epoch milliseconds; may jump. */
  wall(): number;
  /** Calls `wake` once at about the monotonic time `deadline`, never from this call. Returns what cancels that. */
  wakeAt(deadline: number, wake: () => void): () => void;
}
