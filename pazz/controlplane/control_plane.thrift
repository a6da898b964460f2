// The control plane's service, in the binary protocol over the framed transport.
// Unsigned numbers that do not fit Thrift's signed types are big-endian `binary`.
// A header, value or mask has its fields where pazz/network/fields.py puts them.

namespace py pazz

struct Port {
  1: required string switch_name
  2: required i32 number
}

struct Action {
  1: required i16 verb  // 0 output, 1 in_port, 2 controller, 3 group, 4 table; others by text
  2: required i64 target
  3: optional string text  // In ovs-ofctl syntax, unless the verb and the target say it all.
}

struct Rule {
  1: required i16 table
  2: required i32 priority
  3: required binary value
  4: required binary mask
  5: required list<Action> actions
  6: required binary cookie
}

// One matched rule, and the tags after it.
struct Hop {
  1: required Port in_port
  2: required Rule rule
  3: required i64 verify_port
  4: required i32 verify_rule
  5: optional binary header  // As the rule matched it.
}

struct ExpectedReport {
  1: required Port exit_port
  2: required i64 verify_port
  3: required i32 verify_rule
  4: required list<Hop> hops
  5: optional binary header  // As it leaves.
}

struct Sample {
  1: required binary dpid
  2: required i64 exit_port
  3: required i64 verify_port
  4: required i32 verify_rule
}

struct Query {
  1: required binary header
  2: required i64 verify_port  // Paths that set a bit outside this filter are left out.
  3: required bool recent      // Add what the rules changed during the grace would have done.
  4: optional bool with_loops  // Add a report for each branch that loops, with exit port 0, or
                               // that leaves the model, with -1.
  5: optional list<binary> other_readings  // Other headers that a switch may read in the frame.
  6: optional Sample sample  // The header is then as it left, and not as it entered.
}

// Answers hold for as long as both numbers stay the same.
struct Version {
  1: required i64 epoch    // Drawn at random when the service starts.
  2: required i64 updates  // Rule changes since then.
}

struct Answers {
  1: required Version version
  2: required list<list<ExpectedReport>> reports  // One list for each query.
}

// A BDD node: a header bit, and the nodes that follow if it is 1 or 0.
// Node 0 is the empty set, node 1 every header, and node n + 2 is entry n of the list.
struct Node {
  1: required i16 bit
  2: required i32 high
  3: required i32 low
}

struct Protocols {
  1: optional i32 dl_type
  2: optional i16 nw_proto
}

struct Corpus {
  1: required Version version
  2: required list<Node> nodes  // Each comes after those it names.
  3: required i32 entry_node    // What the entry switch forwards from the source port.
  4: required i32 exit_node     // What the exit switch forwards to the destination port.
  5: required binary bits       // The header bits that some rule looks at.
  6: required list<Protocols> protocols
}

exception BadRequest {
  1: required string cause
}

service ControlPlane {
  Version version()
  Answers expected_reports(1: list<Port> sources, 2: list<Query> queries)
    throws (1: BadRequest refused)
  Corpus corpus(1: Port source, 2: Port destination) throws (1: BadRequest refused)
}
