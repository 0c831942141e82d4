//! An append-only log on a JetStream stream, with fencing, and with fragments for large entries.
//!
//! A writer can demand that its message follows a given one, so of two leaders only one succeeds.
//! The condition is on the whole stream, which is the only safe conditional write in NATS 2.9.10.
//! Readers fetch each message by its sequence number. The servers therefore keep no consumer state
//! that could be lost.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use async_nats::{Client, Subscriber, jetstream};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use knomes_store::cluster::{Fragment, NodeId};

/// The wait before a failed request to NATS is tried again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// A fragment is fetched in Base64, and must then still fit NATS's default limit of 1 MiB.
const MAX_FRAGMENT_BYTES: usize = 512 << 10;
const MAX_ENTRY_BYTES: usize = 1 << 30;
const MAX_UNFINISHED_ENTRIES: usize = 64;
/// A writer sends a notice for each entry. In case one is lost, readers also poll this often.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// If no poll has been answered for this long, the log counts as unreachable.
const POLL_ANSWER_TIMEOUT: Duration = POLL_INTERVAL.saturating_mul(3);
/// During an election in NATS, a server that is behind may answer. So a log that is too short
/// counts as lost only after this long.
const SHORT_LOG_TIMEOUT: Duration = Duration::from_secs(30);

/// The error that makes a node discard its state and start again from a snapshot.
#[derive(Debug)]
pub(super) enum Fenced {
    /// Another node has written where this one meant to.
    ByOtherLeader,
    /// The messages that this node needs next have been trimmed.
    LogTrimmed,
    NodeLeaving,
}

impl std::fmt::Display for Fenced {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Fenced::ByOtherLeader => "another node is the bridge",
            Fenced::LogTrimmed => "the log has moved on",
            Fenced::NodeLeaving => "the node is leaving",
        })
    }
}

impl std::error::Error for Fenced {}

/// Gets the error of each failed attempt. It ends the attempts by returning an error itself.
pub(super) type RetryFn<'a> = &'a mut (dyn FnMut(&str) -> Result<()> + Send);

/// A handle to one log, for one node.
#[derive(Clone)]
pub(super) struct StreamLog {
    pub client: Client,
    pub context: jetstream::Context,
    pub stream: Stream,
    pub subject: String,
    pub author: NodeId,
}

impl StreamLog {
    fn notice_subject(&self) -> String {
        format!("{}.stored", self.subject)
    }

    /// Appends an entry, and returns the sequence number of its last fragment.
    ///
    /// With `expected_last`, it fails with [`Fenced`] unless that is still the log's last message.
    pub(super) async fn append(
        &self,
        entry: &[u8],
        mut expected_last: Option<u64>,
        on_retry: RetryFn<'_>,
    ) -> Result<u64> {
        let mut offset = 0;
        loop {
            let end = entry.len().min(offset + MAX_FRAGMENT_BYTES);
            let fragment = Fragment {
                author: self.author,
                meant_for: expected_last.map(|last| last + 1),
                offset,
                is_last: end == entry.len(),
                bytes: &entry[offset..end],
            };
            let message = Bytes::from(postcard::to_stdvec(&fragment)?);
            let sequence = self.store(message, expected_last, on_retry).await?;
            if fragment.is_last {
                let notice = Bytes::from(sequence.to_string());
                let _ = self.client.publish(self.notice_subject(), notice).await;
                return Ok(sequence);
            }
            offset = end;
            expected_last = fragment.meant_for;
        }
    }

    /// Stores one message, with retries, and returns its sequence number.
    async fn store(
        &self,
        message: Bytes,
        expected_last: Option<u64>,
        on_retry: RetryFn<'_>,
    ) -> Result<u64> {
        let intended = expected_last.map(|last| last + 1);
        loop {
            let error = match self.publish(message.clone(), expected_last).await {
                Ok(sequence) if intended.is_none_or(|intended| sequence == intended) => {
                    return Ok(sequence);
                }
                Ok(_) => None,
                Err(error) => Some(error),
            };
            if let Some(intended) = intended
                && self.is_stored_at(intended, &message, error.as_ref()).await?
            {
                return Ok(intended);
            }
            on_retry(&error.map(|error| error.to_string()).unwrap_or_default())?;
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    async fn publish(
        &self,
        message: Bytes,
        expected_last: Option<u64>,
    ) -> Result<u64, PublishError> {
        let mut publish = PublishMessage::build().payload(message);
        if let Some(last) = expected_last {
            publish = publish.expected_last_sequence(last);
        }
        let ack = self.context.send_publish(self.subject.clone(), publish).await?;
        Ok(ack.await?.sequence)
    }

    /// A message whose publication was not confirmed may have been stored all the same, so this
    /// looks at its place in the log. It fails if another node has taken that place.
    async fn is_stored_at(
        &self,
        sequence: u64,
        message: &Bytes,
        publish_error: Option<&PublishError>,
    ) -> Result<bool, Fenced> {
        if let Ok(stored) = self.stream.get_raw_message(sequence).await {
            return if stored.payload == *message { Ok(true) } else { Err(Fenced::ByOtherLeader) };
        }
        // The other node's message may have been trimmed already.
        if publish_error.is_some_and(|error| error.kind() == PublishErrorKind::WrongLastSequence)
            && let Ok(info) = self.stream.get_info().await
            && info.state.first_sequence > sequence
        {
            return Err(Fenced::ByOtherLeader);
        }
        Ok(false)
    }

    /// Deletes the messages before `sequence`.
    pub(super) async fn trim(&self, sequence: u64) -> Result<()> {
        // The server takes a limit of 0 or 1 to mean all messages.
        if sequence > 1 {
            self.stream.purge().sequence(sequence).await?;
        }
        Ok(())
    }

    /// Returns a reader that starts after the message with this sequence number.
    pub(super) async fn reader_after(&self, position: u64) -> Result<LogReader> {
        Ok(LogReader {
            stream: self.stream.clone(),
            notices: self.client.subscribe(self.notice_subject()).await?,
            position,
            known_end: 0,
            last_poll: None,
            last_poll_answer: None,
            too_short_since: None,
            unfinished: HashMap::new(),
        })
    }
}

/// An entry, put together from its fragments.
pub(super) struct LogEntry {
    pub author: NodeId,
    /// The sequence number of its last fragment.
    pub sequence: u64,
    pub bytes: Vec<u8>,
}

/// Reads a log's entries in order, and waits for new ones.
pub(super) struct LogReader {
    stream: Stream,
    notices: Subscriber,
    position: u64,
    /// The highest sequence number that is known to exist.
    known_end: u64,
    last_poll: Option<Instant>,
    last_poll_answer: Option<Instant>,
    /// Since when the servers have said that the log ends before `position`.
    too_short_since: Option<Instant>,
    /// The fragments so far of each author's current entry.
    unfinished: HashMap<NodeId, Vec<u8>>,
}

impl LogReader {
    /// The sequence number of the last message that was read.
    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Whether no later message is known of. That means little unless the log is reachable.
    pub(super) fn is_at_end(&self) -> bool {
        self.position >= self.known_end
    }

    /// Whether the servers have recently said where the log ends.
    pub(super) fn is_reachable(&self) -> bool {
        self.last_poll_answer.is_some_and(|answer| answer.elapsed() < POLL_ANSWER_TIMEOUT)
    }

    /// Whether the whole log has been read, by recent information.
    pub(super) fn is_caught_up(&self) -> bool {
        self.is_at_end() && self.is_reachable()
    }

    /// Skips an entry that this node wrote itself.
    pub(super) fn skip_to(&mut self, position: u64) {
        self.position = position;
        self.unfinished.clear();
    }

    /// Returns `None` if no entry came within about `wait`, or if the servers did not answer.
    pub(super) async fn next_entry(&mut self, wait: Duration) -> Result<Option<LogEntry>> {
        self.update_known_end(wait).await?;
        while !self.is_at_end() {
            let Ok(message) = self.stream.get_raw_message(self.position + 1).await else {
                tokio::time::sleep(wait).await;
                break;
            };
            self.position += 1;
            let fragment = postcard::from_bytes(&message.payload).with_context(|| {
                format!("message {} of {} is not ours", self.position, message.subject)
            })?;
            if let Some(entry) = self.reassemble(fragment) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// Learns of new messages. If there are none, it waits for a notice for up to `wait`.
    async fn update_known_end(&mut self, wait: Duration) -> Result<()> {
        while let Some(Some(notice)) = self.notices.next().now_or_never() {
            self.handle_notice(&notice);
        }
        if self.last_poll.is_none_or(|poll| poll.elapsed() >= POLL_INTERVAL) {
            if let Ok(info) = self.stream.get_info().await {
                self.handle_poll_answer(info.state.first_sequence, info.state.last_sequence)?;
            }
            self.last_poll = Some(Instant::now());
        }
        if self.is_at_end()
            && let Ok(Some(notice)) = tokio::time::timeout(wait, self.notices.next()).await
        {
            self.handle_notice(&notice);
        }
        Ok(())
    }

    fn handle_notice(&mut self, notice: &async_nats::Message) {
        if let Ok(text) = str::from_utf8(&notice.payload)
            && let Ok(sequence) = text.parse()
        {
            self.known_end = self.known_end.max(sequence);
        }
    }

    /// The servers have said that the log has the messages from `first` to `last`.
    fn handle_poll_answer(&mut self, first: u64, last: u64) -> Result<()> {
        if first > self.position + 1 {
            bail!(Fenced::LogTrimmed);
        }
        if last >= self.position {
            self.known_end = self.known_end.max(last);
            self.last_poll_answer = Some(Instant::now());
            self.too_short_since = None;
            return Ok(());
        }
        let too_short_since = self.too_short_since.get_or_insert_with(Instant::now);
        if too_short_since.elapsed() > SHORT_LOG_TIMEOUT {
            let name = &self.stream.cached_info().config.name;
            bail!(
                "NATS has lost the messages of {name} after {last}, and this node needs {}; restore its store, or start a new `cluster.name`",
                self.position
            );
        }
        Ok(())
    }

    /// Adds the fragment at `self.position` to its author's entry, and returns that if it is
    /// complete.
    ///
    /// A fragment that was stored twice counts once. An entry whose author died is never completed.
    fn reassemble(&mut self, fragment: Fragment<'_>) -> Option<LogEntry> {
        let Fragment { author, meant_for, offset, is_last, bytes } = fragment;
        if meant_for.is_some_and(|sequence| sequence != self.position) {
            return None;
        }
        if self.unfinished.len() > MAX_UNFINISHED_ENTRIES {
            self.unfinished.retain(|other, _| *other == author);
        }
        let mut entry = self.unfinished.remove(&author).unwrap_or_default();
        if offset > entry.len() || offset > MAX_ENTRY_BYTES {
            return None;
        }
        entry.truncate(offset);
        entry.extend(bytes);
        if !is_last {
            self.unfinished.insert(author, entry);
            return None;
        }
        Some(LogEntry { author, sequence: self.position, bytes: entry })
    }
}
