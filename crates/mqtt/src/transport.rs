//! The transport to a broker: TCP, with TLS or WebSockets or both on top.

use anyhow::{Context, Result, bail};
use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use crate::broker::Broker;
use crate::tls_errors;

/// Each read has room for at least this much.
const READ_BYTES: usize = 64 << 10;

/// A TCP stream, with or without TLS.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// A stream of bytes to and from a broker.
pub(crate) enum Transport {
    Plain(Box<dyn Stream>),
    WebSocket(Box<WebSocketStream<Box<dyn Stream>>>),
}

impl Transport {
    pub(crate) async fn open(broker: &Broker) -> Result<Transport> {
        let host = broker.host.trim_matches(['[', ']']);
        let socket = TcpStream::connect((host, broker.port)).await?;
        socket.set_nodelay(true)?;
        let stream: Box<dyn Stream> = match &broker.tls {
            None => Box::new(socket),
            Some(tls) => {
                let connecting = tokio_rustls::TlsConnector::from(tls.clone())
                    .connect(host.to_owned().try_into()?, socket);
                Box::new(connecting.await.map_err(tls_errors::explain)?)
            }
        };
        let Some(path) = &broker.websocket_path else { return Ok(Transport::Plain(stream)) };
        let mut request =
            format!("ws://{}:{}{path}", broker.host, broker.port).into_client_request()?;
        request.headers_mut().insert("Sec-WebSocket-Protocol", "mqtt".parse()?);
        let (socket, _) = tokio_tungstenite::client_async(request, stream)
            .await
            .context("the WebSocket handshake failed")?;
        Ok(Transport::WebSocket(Box::new(socket)))
    }

    /// Appends what has arrived. It is cancel safe: dropping it loses nothing.
    pub(crate) async fn read(&mut self, buffer: &mut BytesMut) -> Result<()> {
        let is_open = match self {
            Transport::Plain(stream) => {
                buffer.reserve(READ_BYTES);
                stream.read_buf(buffer).await.map_err(tls_errors::explain)? > 0
            }
            Transport::WebSocket(socket) => match socket.next().await.transpose()? {
                Some(Message::Close(_)) | None => false,
                Some(Message::Binary(bytes)) => {
                    buffer.extend_from_slice(&bytes);
                    true
                }
                Some(_) => true,
            },
        };
        if !is_open {
            bail!("the broker closed the connection");
        }
        Ok(())
    }

    pub(crate) async fn write(&mut self, bytes: BytesMut) -> Result<()> {
        match self {
            Transport::Plain(stream) => {
                stream.write_all(&bytes).await?;
                Ok(stream.flush().await?)
            }
            Transport::WebSocket(socket) => {
                Ok(socket.send(Message::Binary(bytes.freeze())).await?)
            }
        }
    }
}
