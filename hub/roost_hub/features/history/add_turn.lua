local history = require('calls.history')
local _, args = ...

if redis.call('EXISTS', history.turn_key(args.caller.id, args.request_id)) == 0 then
  history.open_turn(args.caller, args.request_id, args.turn)
  history.close_turn(args.caller.id, args.request_id, args.reply, args.event)
end
