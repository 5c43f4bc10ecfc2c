# A model made earlier: a run's folder, or any tool's ARPA file.
#   lm=file lm.path=outputs/runs/RUN data=text data.test=new.txt
_target_: clustlm.formats.models.read_model
path: ???
classes: null
