# NewsML-G2 items and messages, with topics from IPTC Media Topics.
#
#   xtreenet serve --config configs/newsml.yaml
#
# Subscribe to the topic /iptc/sport, or to /newsml/picture.
rules:
  # A newsMessage carries several items. Each keeps the message's header in its document.
  - match: /newsMessage/itemSet/*
    split: true

  - match: //*[@guid][itemMeta]
    guid: "@guid"
    published: itemMeta/versionCreated
    title: contentMeta/headline
    summary: contentMeta/description
    author: contentMeta/by
    topics: ["/newsml/{substring-after(itemMeta/itemClass/@qcode, ':')}"]

  # What has no headline may have a name or a slug.
  - match: //*[@guid][itemMeta]
    title: itemMeta/title | contentMeta/slugline | concept/name
    author: contentMeta/creator/name

  # A subject is a code such as medtop:15000000. The taxonomy turns it into a path that has all its broader
  # subjects, and a code that it lacks gives no topic. The sample knows only a few: download the whole of Media
  # Topics from IPTC as JSON and name that file here. With it, `language: de` gives German topics.
  - match: //contentMeta/subject
    topics: ["/iptc/{@qcode | @uri}"]
    taxonomy: media-topics-sample.json
