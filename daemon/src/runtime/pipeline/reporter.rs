//! Counts and logs what the decoder and the engine report, with rate limits on the log.

use std::time::Duration;

use knomes_decode::Outcome;
use knomes_engine::{EvalError, Job};
use knomes_logging::Throttle;

use super::forecasts::Forecasts;
use crate::runtime::metrics;

/// Only a live state has one, so that recovery counts and logs nothing a second time.
pub(super) struct LiveReporter {
    forecasts: Forecasts,
    bad_message_log: Throttle,
    eval_error_log: Throttle,
}

impl LiveReporter {
    pub(super) fn new(forecasts: Forecasts) -> LiveReporter {
        LiveReporter {
            forecasts,
            bad_message_log: Throttle::default(),
            eval_error_log: Throttle::default(),
        }
    }

    /// Reports a message that had a problem or that no declaration listens to.
    pub(super) fn report_outcome(&mut self, topic: &str, outcome: Outcome) {
        match outcome.problem() {
            Some((reason, description)) => self.report_bad_message(topic, reason, description),
            None => ::metrics::counter!(metrics::UNMATCHED_MESSAGES).increment(1),
        }
    }

    /// `reason` is the metric's label, and `description` is for the log.
    pub(super) fn report_bad_message(
        &mut self,
        topic: &str,
        reason: &'static str,
        description: &str,
    ) {
        ::metrics::counter!(metrics::BAD_MESSAGES, "reason" => reason).increment(1);
        self.bad_message_log.warn(format_args!("on {topic:?}, {description}"));
    }

    /// Reports one run of the engine, which took `busy`.
    pub(super) fn report_batch(&mut self, jobs: &[Job], errors: &[EvalError], busy: Duration) {
        self.forecasts.add(jobs, busy);
        for error in errors {
            ::metrics::counter!(metrics::EVAL_ERRORS).increment(1);
            self.eval_error_log.warn(format_args!("{error}"));
        }
    }
}
