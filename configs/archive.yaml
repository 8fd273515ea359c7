# A router that passes queries on to producers who keep their own items. See docs/guides/archives.md.
#   xtreenet serve --config configs/archive.yaml
# SIGHUP reloads the list.

archives:
  - name: morgue                        # a slow or broken archive shows in `missing` as ROUTER/morgue
    url: http://127.0.0.1:8080/search   # gets each filter as a POST of JSON, and answers with a feed
    # token_file: morgue.token          # or `token`; sent as "Authorization: Bearer ..."
    timeout: 10s                        # and never more than half of what the query's round has
    max_size: 8MiB                      # of one answer

    # The advertisement. Whatever is left out rules nothing out.
    topics: [history, places/europe]    # a query for another topic is not passed on
    fields: [title, summary]            # nor is one that needs another field, such as content:oil
    values:                             # nor one that none of these can satisfy, such as author:smith
      author: [City Desk, Foreign Desk]
