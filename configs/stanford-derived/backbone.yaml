# The Stanford backbone's links, access lists and routes, first published by Peyman Kazemian and
# James Hongyi Zeng, in the form that the authors of APKeep (NSDI 2020) gave them. MIT licence.
url: https://raw.githubusercontent.com/XJTU-NetVerify/apkeep/b653a62877ab265986cd3636119534ad862f4e64/networks/stanford
sha256:
  topo.txt: 822543a2936fd27abfff3e869c2da759842300ed65499e716966616d9dd5e692
  vlan.txt: 24220ff7d4ae3dbff9fa977295b1410c2426e579e1951005212a6f6f4702575d
  updates: d307fecd954ef42e70287e7c63e107f4cc3536232fbd41fea52ec48451141079
