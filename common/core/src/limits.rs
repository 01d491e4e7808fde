//! Every limit of size, count and depth. `docs/limits.md` lists them for users.

/// 1,024 bytes.
pub const KIB: u64 = 1 << 10;
/// 1,024 KiB.
pub const MIB: u64 = 1 << 20;
/// 1,024 MiB.
pub const GIB: u64 = 1 << 30;

/// Bytes of objects in one stripe, and so the longest block.
pub const STRIPE_BYTES_MAX: u64 = 32 * MIB;
/// Pieces of objects that one manifest lists.
pub const STRIPE_PIECES_MAX: usize = 512;
/// Notes that one manifest carries.
pub const STRIPE_NOTES_MAX: usize = 512;
/// Blocks placed for one stripe.
pub const BLOCKS_MAX: u16 = 64;
/// Block indices that one seat owns.
pub const INDICES_PER_SEAT: u16 = 3;
/// A signed manifest, encoded.
pub const MANIFEST_BYTES_MAX: usize = 256 << 10;
/// One object. restic's packs reach 128 MiB, and more when a single blob is large.
pub const OBJECT_BYTES_MAX: u64 = 2 * GIB;
/// A vault's config object, whose name is no hash of it.
pub const CONFIG_OBJECT_BYTES_MAX: u64 = 64 * KIB;
/// The smallest buffer that lets every share hold a whole stripe.
pub const BUFFER_BYTES_MIN: u64 = 256 * MIB;

/// Packs that a device writes stay under this, so that two fill a stripe.
pub const PACK_BYTES_MAX: u64 = STRIPE_BYTES_MAX / 2;
/// One blob, index or snapshot that a device reads. A folder of two million entries fits.
pub const BLOB_BYTES_MAX: u64 = GIB;
/// Blobs in one pack, and in one index object, that a device writes.
pub const INDEX_BLOBS_MAX: usize = 25_000;
/// Objects of one kind that a device accepts in a listing: 150 TB of packs.
pub const LISTING_ENTRIES_MAX: usize = 10_000_000;
/// Folders within folders in a backup.
pub const FOLDER_DEPTH_MAX: usize = 4000;
/// Files with a problem that a command lists in its JSON; standard error names them all.
pub const PROBLEMS_LISTED_MAX: usize = 1000;
/// A snapshot's tags and note together, as they are stored.
pub const LABEL_BYTES_MAX: usize = 2 << 10;

/// One message of either protocol. Blocks and objects travel after their message.
pub const MESSAGE_BYTES_MAX: usize = 1 << 20;
/// The first message from a gateway or device that is not yet known.
pub const STRANGER_MESSAGE_BYTES_MAX: usize = 16 << 10;
/// Entries in one page of a listing.
pub const PAGE_ENTRIES_MAX: usize = 4096;
/// Pages in one holder's inventory: over 100 TB of full stripes.
pub const INVENTORY_PAGES_MAX: usize = 1024;
/// Levels of nesting in a message or document.
pub const NESTING_MAX: usize = 16;
/// Bytes moved or coded at a time.
pub const SLICE_BYTES: usize = 64 << 10;
/// Bytes of a block that one audit asks for.
pub const AUDIT_SLICE_BYTES: u64 = KIB;

/// Homes in one page of a roster.
pub const PAGE_HOMES_MAX: usize = 100;
/// Requests that one member may have open at a gateway.
pub const MEMBER_REQUESTS_MAX: usize = 32;
/// Requests that all strangers together may have open at a gateway.
pub const STRANGER_REQUESTS_MAX: usize = 64;
/// Restores that a gateway remembers.
pub const RESTORES_MAX: u64 = 64;
/// Unused codes that a gateway remembers.
pub const CODES_MAX: u64 = 1000;
/// The longest absence that a home can announce, in hours.
pub const AWAY_HOURS_MAX: u32 = 90 * 24;
/// Missing stripes that a recovery lists one by one.
pub const GAPS_MAX: u64 = 100_000;

/// Homes in a circle, past members included.
pub const HOMES_MAX: usize = 1000;
/// Devices paired with one gateway.
pub const DEVICES_MAX: usize = 256;
/// Chosen folders of one device that are answered for one by one. The rest count with the last.
pub const FOLDERS_MAX: usize = 64;
/// Runs in the history of a device, and in a gateway's.
pub const RUNS_MAX: usize = 200;
/// A picture that is decoded for a thumbnail.
pub const PICTURE_BYTES_MAX: u64 = 64 * MIB;
/// The pixels of one, while it is decoded.
pub const PIXEL_BYTES_MAX: u64 = 192 * MIB;
/// The thumbnails that a page keeps in memory.
pub const THUMBNAILS_BYTES_MAX: usize = 32 << 20;
/// The backups in which a page looks for what was recently deleted.
pub const RECENT_BACKUPS_MAX: usize = 100;
/// What one rehearsal fetches from friends.
pub const REHEARSAL_BYTES_MAX: u64 = 128 * MIB;
/// The space that one device can lend.
pub const OFFER_BYTES_MAX: u64 = GIB << 20;
/// Addresses that one home publishes.
pub const ADDRESSES_MAX: usize = 16;
/// One published address.
pub const ADDRESS_BYTES_MAX: usize = 320;
/// One home's entry in the roster.
pub const STATEMENT_BYTES_MAX: usize = 8 << 10;
/// Characters in the name of a home, device or vault.
pub const NAME_CHARS_MAX: usize = 64;
/// A typed or pasted phrase or code.
pub const TYPED_BYTES_MAX: usize = 4 << 10;
/// A settings file, exclude list or phrase file.
pub const TEXT_FILE_BYTES_MAX: u64 = MIB;

/// A gateway's roster, or another of the documents in its state folder.
pub const LEDGER_BYTES_MAX: u64 = 16 * MIB;

/// Logins of restic clients at one gateway.
pub const REST_LOGINS_MAX: usize = 256;
/// restic's locks on one vault.
pub const LOCKS_MAX: u64 = 1000;
/// One of restic's locks.
pub const LOCK_BYTES_MAX: usize = 16 << 10;
/// Open connections to the HTTP port.
pub const HTTP_CONNECTIONS_MAX: u64 = 96;
/// Of those, the ones from a single address.
pub const HTTP_CONNECTIONS_PER_CLIENT_MAX: u64 = 32;
/// The request line and headers of one HTTP request.
pub const HTTP_HEAD_BYTES_MAX: usize = 128 << 10;
/// The copies that a gateway keeps.
pub const COPIES_MAX: usize = 8;
/// A copy's checkpoint, and a REST server's listing. The first has about 25 bytes for each object.
pub const CHECKPOINT_BYTES_MAX: u64 = 256 * MIB;
/// One form of the page.
pub const FORM_BYTES_MAX: usize = 32 << 10;
/// Characters in the page's password, at least.
pub const PASSWORD_CHARS_MIN: usize = 8;
/// Wrong passwords or tokens in a row from one address before it has to wait.
pub const FREE_GUESSES: u32 = 5;
/// Addresses whose wrong guesses are counted apart; further ones share a count.
pub const GUESSERS_MAX: usize = 64;
/// Browsers logged in to the page. One more ends the oldest session.
pub const SESSIONS_MAX: usize = 64;
/// Files, versions or snapshots that a page shows at a time.
pub const PAGE_ROWS_MAX: usize = 200;
/// The start of a text file that the device's page shows.
pub const PREVIEW_BYTES_MAX: u64 = 64 * KIB;
/// Folder entries that a device keeps in memory while its backups are browsed.
pub const BROWSE_ENTRIES_MAX: usize = 250_000;
/// Bytes of files that it keeps for the same.
pub const BROWSE_BYTES_MAX: usize = 32 << 20;
/// Bytes of names that it keeps for the next search.
pub const SEARCH_BYTES_MAX: usize = 128 << 20;
/// New devices that wait at a gateway to be approved.
pub const APPROVALS_MAX: usize = 16;
/// Rescues that a gateway remembers having served, and having been told of.
pub const RESCUES_MAX: usize = 64;

/// One packet between a device and its gateway. quinn sends ten in one call, of under 64 KiB.
pub const PACKET_BYTES_MAX: u16 = 6500;
/// Bytes under way in the tunnel of a device that is away: 160 Mbit/s at a round trip of 100 ms.
pub const TUNNEL_WINDOW_BYTES: u64 = 2 * MIB;
/// Connections from devices that are away, and have not yet shown whose they are.
pub const KNOCKS_MAX: usize = 64;
/// Of those, the ones from a single address.
pub const KNOCKS_PER_ADDRESS_MAX: u64 = 8;
/// Tunnels that one device may have at a gateway.
pub const TUNNELS_PER_DEVICE_MAX: u64 = 8;
/// Tunnels that a gateway relays for the devices of one other home.
pub const TUNNELS_PER_HOME_MAX: u64 = 16;
/// Members through which a device tries to reach its gateway.
pub const DEVICE_RELAYS_MAX: usize = 6;
/// Addresses that it tries for each of them, and for the gateway itself.
pub const ROUTE_ADDRESSES_MAX: usize = 4;

/// Connections to one other gateway.
pub const CONNECTIONS_PER_PEER_MAX: usize = 8;
/// Connections from gateways outside the circle, all together.
pub const STRANGER_CONNECTIONS_MAX: usize = 32;
/// Open streams on one connection from outside the circle.
pub const STRANGER_STREAMS_MAX: usize = 8;
/// Relayed connections that strangers at one address may start in a minute.
pub const STRANGER_CIRCUITS_PER_MINUTE: u32 = 10;
/// What a gateway relays for all strangers together.
pub const STRANGER_RELAY_BYTES_PER_SECOND: u64 = 64 * KIB;
/// Connections that a gateway relays at once.
pub const CIRCUITS_MAX: usize = 512;
/// Of those, the ones that a single gateway takes part in.
pub const CIRCUITS_PER_PEER_MAX: usize = 64;
/// The lowest cap that can be set.
pub const RATE_BYTES_PER_SECOND_MIN: u64 = 10_000;
/// Rules in the schedule of one cap.
pub const SCHEDULE_RULES_MAX: usize = 64;
/// Friends' addresses that a gateway dials as a test at once. Each friend asks for half as many.
pub const DIAL_BACKS_MAX: usize = 12;
/// What a relay outside the circle says of itself.
pub const IDENTIFY_BYTES_MAX: u64 = 16 * KIB;
/// Inbound connections that are still shaking hands.
pub const HANDSHAKES_MAX: u32 = 128;
/// Open streams that a gateway may start on one QUIC connection.
pub const STREAMS_PER_CONNECTION_MAX: u32 = 96;
/// TCP connections that all devices together may have to their gateway. More work goes over QUIC.
pub const LANES_MAX: usize = 64;
/// Unread bytes of one UDP socket, if the system grants them.
pub const SOCKET_BUFFER_BYTES: usize = 4 << 20;
/// Unread bytes of one QUIC stream between homes: 100 Mbit/s at a round trip of 80 ms.
pub const STREAM_WINDOW_BYTES: u32 = 1 << 20;
/// Unread bytes of one QUIC connection between homes. A few stalled streams do not fill it.
pub const CONNECTION_WINDOW_BYTES: u32 = 12 << 20;

/// Blocks in a stripe of a durability model.
pub const MODEL_BLOCKS_MAX: usize = 256;
/// Homes in a durability model.
pub const MODEL_HOMES_MAX: usize = 1_000_000;
/// Blocks that sizing tries before it gives up on a target.
pub const SIZING_BLOCKS_MAX: usize = 10_000;
/// n − k in the fluid models, whose work grows with its sixth power.
pub const FLUID_SPARE_BLOCKS_MAX: usize = 32;
/// States of a chain that are solved together.
pub const DENSE_STATES_MAX: usize = 1500;
/// Homes times the square of the states, in exact chain placement.
pub const RING_WORK_MAX: usize = 2_000_000_000;
/// States of the lifetime chain.
pub const LIFETIME_STATES_MAX: usize = 30_000;
/// States of the lifetime chain when the chance of loss by a given time is wanted.
pub const TRANSIENT_STATES_MAX: usize = 700;
/// Exponential parts in a distribution of on-times.
pub const ON_TIME_KINDS_MAX: usize = 4;
/// Distinct sets of holders that the planner looks at. It takes the rest to be no better.
pub const PLAN_HOLDINGS_MAX: usize = 1024;

/// An availability trace file.
pub const TRACE_BYTES_MAX: u64 = 64 * MIB;
/// Nodes in an availability trace.
pub const TRACE_NODES_MAX: usize = 100_000;
/// The length of a trace or a simulation: ten years.
pub const SIMULATED_DAYS_MAX: u32 = 3650;
/// Homes in a simulation, over all its circles.
pub const SIMULATED_HOMES_MAX: usize = 1_000_000;
/// Stripes in one simulated circle.
pub const SIMULATED_CIRCLE_STRIPES_MAX: usize = 100_000;
/// Owners times nodes in one simulated circle.
pub const SIMULATED_PAIRS_MAX: usize = 10_000_000;
/// Nodes times days in the backup study, which keeps every five-minute step in memory.
pub const BACKUP_DEVICE_DAYS_MAX: usize = 1_000_000;

const _: () = assert!(MANIFEST_BYTES_MAX * 3 < MESSAGE_BYTES_MAX, "a repair carries 3 manifests");
const _: () = assert!(ADDRESSES_MAX * ADDRESS_BYTES_MAX < STATEMENT_BYTES_MAX);
const _: () = assert!(((HOMES_MAX * STATEMENT_BYTES_MAX) as u64) < LEDGER_BYTES_MAX);
const _: () = assert!(BUFFER_BYTES_MIN >= 8 * STRIPE_BYTES_MAX);
const _: () = assert!(SLICE_BYTES.is_multiple_of(64), "the coder works on 64-byte columns");
const _: () = assert!(PAGE_HOMES_MAX * STATEMENT_BYTES_MAX < MESSAGE_BYTES_MAX);
