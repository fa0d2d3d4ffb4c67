//! The calls that create, change and delete. Pseudowires and peers follow the same rules.

use std::{collections::HashMap, fmt::Display, hash::Hash, net::Ipv4Addr, str::FromStr};

use prost_types::FieldMask;
use spanwire_api::v1;
use spanwire_model::{
    Name, Printable,
    config::{FieldError, Peer, Pseudowire},
};
use spanwire_router::{Change, Outcome, Refusal, Subject, View};
use tonic::{Code, Status};

use super::{
    Front,
    changing::blocking,
    errors::{self, at_field, invalid, invalid_value, refused, refused_at},
};

/// A pseudowire or a peer, in its checked form.
pub(super) trait Resource: Clone + PartialEq + Send + 'static {
    type Key: Clone + Display + Eq + Hash + FromStr<Err: Display> + Send;
    type Message: Default + Send + 'static;
    /// Its field in a request, and the field that names it.
    const FIELDS: (&str, &str);

    fn key_of(message: &Self::Message) -> &str;
    fn decode(message: &Self::Message) -> Result<Self, FieldError>;
    fn encode(&self) -> Self::Message;
    /// Copies one field of `config`. False if there is no such field.
    fn copy_field(field: &str, from: &Self::Message, to: &mut Self::Message) -> bool;
    fn populated_fields(message: &Self::Message) -> Vec<&'static str>;
    fn find<'a>(view: View<'a>, key: &Self::Key) -> Option<&'a Self>;
    fn change(key: Self::Key, wanted: Option<Self>) -> Change;
}

impl Resource for Pseudowire {
    type Key = Name;
    type Message = v1::Pseudowire;
    const FIELDS: (&str, &str) = ("pseudowire", "name");

    fn key_of(message: &v1::Pseudowire) -> &str {
        &message.name
    }

    fn decode(message: &v1::Pseudowire) -> Result<Self, FieldError> {
        message.try_into()
    }

    fn encode(&self) -> v1::Pseudowire {
        self.into()
    }

    fn copy_field(field: &str, from: &v1::Pseudowire, to: &mut v1::Pseudowire) -> bool {
        to.config.get_or_insert_default().copy_field(field, from.config.clone().unwrap_or_default())
    }

    fn populated_fields(message: &v1::Pseudowire) -> Vec<&'static str> {
        message.config.iter().flat_map(v1::PseudowireConfig::populated_fields).collect()
    }

    fn find<'a>(view: View<'a>, name: &Name) -> Option<&'a Self> {
        view.pseudowire_config(name.as_str())
    }

    fn change(name: Name, wanted: Option<Self>) -> Change {
        Change { pseudowires: vec![(name, wanted)], ..Change::default() }
    }
}

impl Resource for Peer {
    type Key = Ipv4Addr;
    type Message = v1::Peer;
    const FIELDS: (&str, &str) = ("peer", "address");

    fn key_of(message: &v1::Peer) -> &str {
        &message.address
    }

    fn decode(message: &v1::Peer) -> Result<Self, FieldError> {
        message.try_into()
    }

    fn encode(&self) -> v1::Peer {
        self.into()
    }

    fn copy_field(field: &str, from: &v1::Peer, to: &mut v1::Peer) -> bool {
        to.config.get_or_insert_default().copy_field(field, from.config.clone().unwrap_or_default())
    }

    fn populated_fields(message: &v1::Peer) -> Vec<&'static str> {
        message.config.iter().flat_map(v1::PeerConfig::populated_fields).collect()
    }

    fn find<'a>(view: View<'a>, address: &Ipv4Addr) -> Option<&'a Self> {
        view.peer_config(*address)
    }

    fn change(address: Ipv4Addr, wanted: Option<Self>) -> Change {
        Change { peers: vec![(address, wanted)], ..Change::default() }
    }
}

pub(super) fn key<K: FromStr<Err: Display>>(field: &str, text: &str) -> Result<K, Status> {
    text.parse().map_err(|error| invalid(field, error))
}

fn key_in<R: Resource>(message: &R::Message, place: &str) -> Result<R::Key, Status> {
    key(&format!("{place}.{}", R::FIELDS.1), R::key_of(message))
}

fn missing<R: Resource>(key: &R::Key) -> Status {
    errors::missing(R::FIELDS.0, &key.to_string())
}

/// What the resource becomes when the fields in `mask` are taken from `given`.
fn merge<R: Resource>(
    existing: Option<&R>,
    given: R::Message,
    mask: &[String],
) -> Result<R::Message, Status> {
    let mask = match mask {
        [] => R::populated_fields(&given),
        paths => paths.iter().map(String::as_str).collect(),
    };
    let whole = |path: &&str| ["*", "config"].contains(path);
    let mut merged = existing.map(R::encode).unwrap_or_default();
    for path in mask.iter().filter(|path| !whole(path)) {
        if !R::copy_field(path.strip_prefix("config.").unwrap_or(path), &given, &mut merged) {
            let path: String = path.chars().take(80).collect();
            return Err(invalid(
                "update_mask",
                format!("\"{}\" is not a field of `config`", Printable::new(&path)),
            ));
        }
    }
    Ok(if existing.is_none() || mask.iter().any(whole) { given } else { merged })
}

impl Front {
    /// Returns the resource as it is, or would be, configured.
    pub(super) async fn create<R: Resource>(
        &self,
        message: Option<R::Message>,
        dry_run: bool,
    ) -> Result<R, Status> {
        let (message, (place, key_field)) = (message.unwrap_or_default(), R::FIELDS);
        let (key, wanted) = (
            key_in::<R>(&message, place)?,
            R::decode(&message).map_err(|error| invalid_value(place, &error))?,
        );
        let prepare = move |view: View<'_>| {
            if R::find(view, &key).is_some_and(|existing| *existing != wanted) {
                let message =
                    format!("{place} \"{key}\" already exists, with another configuration");
                return Err(at_field(
                    Code::AlreadyExists,
                    &format!("{place}.{key_field}"),
                    message,
                ));
            }
            Ok((R::change(key, Some(wanted.clone())), wanted))
        };
        match self.change(dry_run, prepare).await {
            Ok((_, wanted)) => Ok(wanted),
            Err(failure) => Err(failure.into_status(|refusal| refused_at(place, refusal))),
        }
    }

    pub(super) async fn update<R: Resource>(
        &self,
        message: Option<R::Message>,
        mask: Option<FieldMask>,
        allow_missing: bool,
        dry_run: bool,
    ) -> Result<R, Status> {
        let (message, place) = (message.unwrap_or_default(), R::FIELDS.0);
        let key = key_in::<R>(&message, place)?;
        let prepare = move |view: View<'_>| {
            let existing = R::find(view, &key);
            if existing.is_none() && !allow_missing {
                return Err(missing::<R>(&key));
            }
            let merged = merge(existing, message, &mask.unwrap_or_default().paths)?;
            let wanted = R::decode(&merged).map_err(|error| invalid_value(place, &error))?;
            Ok((R::change(key, Some(wanted.clone())), wanted))
        };
        match self.change(dry_run, prepare).await {
            Ok((_, wanted)) => Ok(wanted),
            Err(failure) => Err(failure.into_status(|refusal| refused_at(place, refusal))),
        }
    }

    pub(super) async fn delete<R: Resource>(
        &self,
        text: &str,
        allow_missing: bool,
    ) -> Result<(), Status> {
        let key: R::Key = key(R::FIELDS.1, text)?;
        let prepare = move |view: View<'_>| match R::find(view, &key) {
            None if allow_missing => Ok((Change::default(), ())),
            None => Err(missing::<R>(&key)),
            Some(_) => Ok((R::change(key, None), ())),
        };
        self.change(false, prepare).await.map_err(|failure| failure.into_status(refused))?;
        Ok(())
    }

    pub(super) async fn apply(&self, request: v1::ApplyBatchRequest) -> Result<Outcome, Status> {
        let dry_run = request.validate_only;
        let gather_both = move || {
            let pseudowires =
                gather::<Pseudowire>(&request.pseudowires, &request.delete_pseudowires)?;
            Ok::<_, Status>((pseudowires, gather::<Peer>(&request.peers, &request.delete_peers)?))
        };
        let ((pseudowires, pseudowire_places), (peers, peer_places)) =
            blocking(gather_both).await??;
        let place = |refusal: &Refusal| match refusal {
            Refusal::Invalid(subject, _) | Refusal::Clash(subject, _) => match subject {
                Subject::Pseudowire(name) => {
                    pseudowire_places.get(name).map(|index| format!("pseudowires[{index}]"))
                }
                Subject::Peer(address) => {
                    peer_places.get(address).map(|index| format!("peers[{index}]"))
                }
                Subject::Table(_) => None,
            },
            _ => None,
        };
        match self.change(dry_run, |_| Ok((Change { pseudowires, peers }, ()))).await {
            Ok((outcome, ())) => Ok(outcome),
            Err(failure) => Err(failure.into_status(|refusal| match place(&refusal) {
                Some(place) => refused_at(&place, refusal),
                None => refused(refusal),
            })),
        }
    }
}

type Gathered<R> = (Vec<(<R as Resource>::Key, Option<R>)>, HashMap<<R as Resource>::Key, usize>);

/// One kind's part of a batch, and where each key stands in the request.
fn gather<R: Resource>(wanted: &[R::Message], unwanted: &[String]) -> Result<Gathered<R>, Status> {
    let (kind, mut changes, mut places) = (R::FIELDS.0, Vec::new(), HashMap::new());
    let wanted = wanted.iter().enumerate().map(|(index, message)| {
        let place = format!("{kind}s[{index}]");
        let resource = R::decode(message).map_err(|error| invalid_value(&place, &error))?;
        Ok::<_, Status>((key_in::<R>(message, &place)?, Some(resource), index, place))
    });
    let unwanted = unwanted.iter().enumerate().map(|(index, text)| {
        let place = format!("delete_{kind}s[{index}]");
        Ok((key(&place, text)?, None, index, place))
    });
    for item in wanted.chain(unwanted) {
        let (key, resource, index, place) = item?;
        if places.insert(key.clone(), index).is_some() {
            return Err(invalid(&place, format!("{kind} \"{key}\" is named twice")));
        }
        changes.push((key, resource));
    }
    Ok((changes, places))
}
