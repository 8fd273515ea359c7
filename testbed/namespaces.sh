#!/usr/bin/env bash
# Real routers on a real network that drops packets, and then passes them one way only. Needs root, iproute2,
# nftables, curl and jq. All traffic stays in three network namespaces that it makes and removes.
#
#   testbed/namespaces.sh [path to xtreenet]
#
#   west 10.77.1.1 --- 10.77.1.2 core 10.77.2.2 --- 10.77.2.1 east
set -euo pipefail

binary=$(realpath "${1:-target/release/xtreenet}")
work=$(mktemp -d)
prefix=xtreenet-$$
pids=()
published=0

clean_up() {
    # A router may have died already, and the namespaces must go all the same.
    ((${#pids[@]} == 0)) || kill "${pids[@]}" || true
    wait
    for host in west core east; do ip netns delete "$prefix-$host" || true; done
    rm -r "$work"
}
trap clean_up EXIT

on() { ip netns exec "$prefix-$1" "${@:2}"; }
api() { on "$1" curl --silent --fail --noproxy '*' --max-time 30 "http://127.0.0.1:7380$2" "${@:3}"; }
reaches() { [[ $(api "$1" /v1/status | jq -c .routers) == "$2" ]]; }

await() {
    for _ in {1..900}; do
        if "${@:2}"; then return; fi
        sleep 0.1
    done
    echo "FAILED: it never came about that $1" >&2
    tail -n 20 "$work"/*.log >&2
    exit 1
}

serve() {
    ip netns exec "$prefix-$1" "$binary" serve --id "$1" --data "$work/$1" --insecure "${@:2}" 2>"$work/$1.log" &
    pids+=($!)
}

# Publishes so many feeds of 20 items at west.
publish() {
    for _ in $(seq "$1"); do
        items=$(for n in $(seq $((published + 1)) $((published + 20))); do
            printf '<item><guid>%d</guid><category>news</category><description>%0500d</description></item>' "$n" "$n"
        done)
        api west /v1/publish --data-binary "<rss><channel><title>Wire</title>$items</channel></rss>" >/dev/null
        published=$((published + 20))
        sleep 0.05
    done
}

has_each_once() {
    [[ $(api east "$subscription/items?limit=10000" | jq -r '.items[].guid' | sort -n) == "$(seq "$published")" ]]
}

# Replaces the core's rule for arriving packets.
disturb() {
    on core nft flush chain inet faults input
    [[ -z $1 ]] || on core nft add rule inet faults input "$1" counter drop
}

dropped() { on core nft -j list chain inet faults input | jq '[.. | .packets? // empty] | add'; }

for host in west core east; do
    ip netns add "$prefix-$host"
    on $host ip link set lo up
done
for edge in west:1 east:2; do
    host=${edge%:*} net=10.77.${edge#*:}
    on "$host" ip link add core type veth peer name "$host" netns "$prefix-core"
    on "$host" ip address add "$net.1/24" dev core
    on core ip address add "$net.2/24" dev "$host"
    on "$host" ip link set core up
    on core ip link set "$host" up
done
on core nft add table inet faults
on core nft add chain inet faults input '{ type filter hook input priority 0; }'

serve west --listen 10.77.1.1:7381
serve east --listen 10.77.2.1:7381
serve core --role interior --peer 10.77.1.1:7381 --peer 10.77.2.1:7381
await "the overlay comes up" reaches east '["core","east","west"]'
subscription=/v1/subscriptions/$(api east /v1/subscriptions -d '{"topic": "news"}' | jq -r .id)

disturb 'iifname != lo numgen random mod 100 < 20'
publish 50
await "all items arrive through 20 % loss" has_each_once
(($(dropped) > 0))
echo "ok: $published items arrived once each while $(dropped) packets were dropped"

for host in west east; do
    disturb ''
    await "the overlay is whole" reaches east '["core","east","west"]'
    disturb "iifname $host"
    publish 10
    await "the one-way partition is noticed" reaches $host "[\"$host\"]"
    publish 10
    if has_each_once; then
        echo "FAILED: the partition let items through" >&2
        exit 1
    fi
    disturb ''
    await "all items arrive after the partition" has_each_once
    echo "ok: $published items arrived once each after the core could not hear $host"
done
