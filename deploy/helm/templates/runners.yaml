{{ include "muster.deployment" (list . "runner" .Values.runners) }}
