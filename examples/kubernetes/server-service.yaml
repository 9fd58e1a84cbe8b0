# The name that the nodes dial. Behind it is your application: one pod, labelled app=rtpmesh-server, that
# calls projectrtp.server.listen("tcp://0.0.0.0:9002", { secret }).
apiVersion: v1
kind: Service
metadata:
  name: rtpmesh-server
spec:
  selector: { app: rtpmesh-server }
  # An application that is ready only once it has nodes would otherwise never get any.
  publishNotReadyAddresses: true
  ports:
    - { name: control, port: 9002, protocol: TCP }
