# An interior router beside a default edge on the same machine. It forwards by hash and reads no XML.
#   xtreenet serve --config configs/interior.yaml

id: core-1
role: interior
data: xtreenet-data/core-1
http: 127.0.0.1:7390        # status, health and metrics only
listen: 127.0.0.1:7391
peers: [127.0.0.1:7381]
