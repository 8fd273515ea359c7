# See /usr/share/doc/xtreenet/docs/reference/configuration.md. After a change:
#   systemctl reload xtreenet      for clients, sources, rules, retention and limits
#   systemctl restart xtreenet     for the ID, addresses and peers

data: /var/lib/xtreenet
http: 127.0.0.1:7380
listen: 127.0.0.1:7381
