app_name: clustlm
header: ""
footer: ""
template: |
  clustlm: word clustering, and class-based and adaptive n-gram language models.

  Examples:
    clustlm +experiment=kneser_ney_lo
    clustlm data.train=my.txt clusterer.num_classes=350 lm=none
    clustlm data.train=a.txt data.test=b.txt clusterer=none lm=word lm.order=5
    clustlm -m clusterer.num_classes=100,200,400,800 hydra/launcher=local

  Commands for a pipe, each with its own --help:
    clustlm score MODEL [TEXT]       clustlm label CLASSES [TEXT]
    clustlm sample MODEL -n N        clustlm arpa MODEL... -o OUT
    clustlm add MODEL -o NEW         clustlm-mkcls -c50 -pTEXT -VOUT opt

  Choose with group=option, or add +experiment=option:
  $APP_CONFIG_GROUPS
  The keys of the options chosen so far; set any with key=value:

  $CONFIG
  docs/config.md describes every key. --hydra-help lists Hydra's own flags.
