//! A stream as a log of entries of any size.
//!
//! Readers fetch each message by its number, so the servers keep nothing for them that could be lost.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use async_nats::{Client, Subscriber, jetstream};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use knomes_store::cluster::{Fragment, NodeId};

use super::nats::RETRY_PAUSE;

/// In Base64, as it is fetched, it still fits NATS's usual limit of 1 MiB.
const FRAGMENT_BYTES: usize = 512 << 10;
const MAX_ENTRY_BYTES: usize = 1 << 30;
const MAX_UNFINISHED_ENTRIES: usize = 64;
/// A writer says when it has stored a message. In case that is lost, readers ask this often.
const ASKING_PERIOD: Duration = Duration::from_millis(500);
/// During an election, a server that is behind may answer.
const LONGEST_DOUBT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(super) struct Log {
    client: Client,
    context: jetstream::Context,
    stream: Stream,
    subject: String,
    author: NodeId,
}

/// This node has to begin again from a snapshot.
#[derive(Debug)]
pub(super) struct Overtaken(pub &'static str);

impl std::fmt::Display for Overtaken {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Overtaken {}

/// Hears of each failed attempt, and ends the attempts with an error of its own.
pub(super) type Patience<'a> = &'a mut (dyn FnMut(&str) -> Result<()> + Send);

impl Log {
    pub(super) fn new(
        client: Client,
        context: jetstream::Context,
        stream: Stream,
        subject: String,
        author: NodeId,
    ) -> Log {
        Log { client, context, stream, subject, author }
    }

    fn notices(&self) -> String {
        format!("{}.stored", self.subject)
    }

    /// With `after`, only if that is still the last message: so of two writers, one fails.
    /// Returns the number of the entry's last message.
    pub(super) async fn append(
        &self,
        entry: &[u8],
        mut after: Option<u64>,
        patience: Patience<'_>,
    ) -> Result<u64> {
        let mut offset = 0;
        loop {
            let bytes = &entry[offset..entry.len().min(offset + FRAGMENT_BYTES)];
            let (is_last, meant_for) =
                (offset + bytes.len() == entry.len(), after.map(|after| after + 1));
            let fragment = Fragment { author: self.author, meant_for, offset, is_last, bytes };
            let number =
                self.store(postcard::to_stdvec(&fragment)?.into(), after, patience).await?;
            if is_last {
                let _ = self.client.publish(self.notices(), number.to_string().into()).await;
                return Ok(number);
            }
            (offset, after) = (offset + bytes.len(), meant_for);
        }
    }

    async fn store(
        &self,
        message: Bytes,
        after: Option<u64>,
        patience: Patience<'_>,
    ) -> Result<u64> {
        loop {
            let mut publish = PublishMessage::build().payload(message.clone());
            if let Some(after) = after {
                publish = publish.expected_last_sequence(after);
            }
            let sent =
                async { self.context.send_publish(self.subject.clone(), publish).await?.await };
            let error = match (sent.await, after) {
                (Ok(ack), _) if after.is_none_or(|after| ack.sequence == after + 1) => {
                    return Ok(ack.sequence);
                }
                (Ok(_), _) => None,
                (Err(error), _) => Some(error),
            };
            // With no answer, it may have been stored all the same. What stands in its place decides.
            if let Some(number) = after.map(|after| after + 1) {
                match self.stream.get_raw_message(number).await {
                    Ok(stored) if stored.payload == message => return Ok(number),
                    Ok(_) => bail!(Overtaken("another node is the bridge")),
                    Err(_)
                        if error
                            .as_ref()
                            .is_some_and(|it| it.kind() == PublishErrorKind::WrongLastSequence) =>
                    {
                        let info = self.stream.get_info().await;
                        ensure!(
                            !info.is_ok_and(|it| it.state.first_sequence > number),
                            Overtaken("another node is the bridge")
                        );
                    }
                    Err(_) => {}
                }
            }
            patience(&error.map(|error| error.to_string()).unwrap_or_default())?;
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// Drops the messages up to and including this one.
    pub(super) async fn trim(&self, last: u64) -> Result<()> {
        // To the server, a limit of 0 or 1 is no limit.
        if last > 1 {
            self.stream.purge().sequence(last).await?;
        }
        Ok(())
    }

    pub(super) async fn tail(&self, after: u64) -> Result<Tail> {
        let notices = self.client.subscribe(self.notices()).await?;
        Ok(Tail {
            stream: self.stream.clone(),
            notices,
            position: after,
            end: 0,
            asked: None,
            answered: None,
            short_since: None,
            unfinished: HashMap::new(),
        })
    }
}

pub(super) struct Entry {
    pub author: NodeId,
    /// That of its last message.
    pub number: u64,
    pub bytes: Vec<u8>,
}

pub(super) struct Tail {
    stream: Stream,
    notices: Subscriber,
    /// The last message that was read.
    pub position: u64,
    /// The last that is known to be there.
    end: u64,
    asked: Option<Instant>,
    /// When the servers last said where the end is.
    answered: Option<Instant>,
    /// Since when they have put it before what has been read.
    short_since: Option<Instant>,
    unfinished: HashMap<NodeId, Vec<u8>>,
}

impl Tail {
    /// As far as is known, nothing follows what has been read.
    pub(super) fn is_at_end(&self) -> bool {
        self.position >= self.end
    }

    pub(super) fn is_in_touch(&self) -> bool {
        self.answered.is_some_and(|answered| answered.elapsed() < 3 * ASKING_PERIOD)
    }

    /// Passes over an entry that this node wrote.
    pub(super) fn skip_to(&mut self, position: u64) {
        self.position = position;
        self.unfinished.clear();
    }

    fn note(&mut self, notice: &async_nats::Message) {
        let number = str::from_utf8(&notice.payload).ok().and_then(|text| text.parse().ok());
        self.end = self.end.max(number.unwrap_or(0));
    }

    fn note_extent(&mut self, first: u64, last: u64) -> Result<()> {
        ensure!(first <= self.position + 1, Overtaken("the log has moved on"));
        if last >= self.position {
            (self.end, self.answered, self.short_since) =
                (self.end.max(last), Some(Instant::now()), None);
        } else if self.short_since.get_or_insert_with(Instant::now).elapsed() > LONGEST_DOUBT {
            let name = &self.stream.cached_info().config.name;
            bail!(
                "NATS has lost the messages of {name} after {last}, and this node needs {}; restore its store, or start a new `cluster.name`",
                self.position
            );
        }
        Ok(())
    }

    /// `None` if none came in about this time, or the servers did not answer.
    pub(super) async fn next(&mut self, wait: Duration) -> Result<Option<Entry>> {
        while let Some(Some(notice)) = self.notices.next().now_or_never() {
            self.note(&notice);
        }
        if self.asked.is_none_or(|asked| asked.elapsed() >= ASKING_PERIOD) {
            if let Ok(info) = self.stream.get_info().await {
                self.note_extent(info.state.first_sequence, info.state.last_sequence)?;
            }
            self.asked = Some(Instant::now());
        }
        if self.is_at_end()
            && let Ok(Some(notice)) = tokio::time::timeout(wait, self.notices.next()).await
        {
            self.note(&notice);
        }
        while !self.is_at_end() {
            let Ok(message) = self.stream.get_raw_message(self.position + 1).await else {
                tokio::time::sleep(wait).await;
                break;
            };
            self.position += 1;
            let fragment = postcard::from_bytes(&message.payload);
            if let Some(entry) = self.join(fragment.with_context(|| {
                format!("message {} of {} is not ours", self.position, message.subject)
            })?) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// A fragment that was stored twice is taken once. An entry whose author died is never finished.
    fn join(
        &mut self,
        Fragment { author, meant_for, offset, is_last, bytes }: Fragment<'_>,
    ) -> Option<Entry> {
        if meant_for.is_some_and(|number| number != self.position) {
            return None;
        }
        if self.unfinished.len() > MAX_UNFINISHED_ENTRIES {
            self.unfinished.retain(|other, _| *other == author);
        }
        let mut entry = self.unfinished.remove(&author).unwrap_or_default();
        (offset <= entry.len().min(MAX_ENTRY_BYTES)).then(|| entry.truncate(offset))?;
        entry.extend(bytes);
        if !is_last {
            self.unfinished.insert(author, entry);
            return None;
        }
        Some(Entry { author, number: self.position, bytes: entry })
    }
}
