-- Add a turn that ran elsewhere to a session's history, once.
--include agents/slot
local caller, key, id, question, title, retention, reply, ending = unpack(ARGV)
if redis.call('EXISTS', turn_key(caller, id)) == 0 then
  open_turn(caller, key, id, question, title, retention)
  close_turn(caller, id, reply, ending)
end
