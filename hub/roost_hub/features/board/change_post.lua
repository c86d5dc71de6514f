-- A new revision is taken only if the one that it was made from is still the newest.
--include features/board/writing
local change = write.details
if change.revised then
  if redis.call('HGET', post, 'entry') ~= change.follows then return refuse('overtaken') end
  if not charge() then return refuse('quota') end
  add_revision(change.revised)
end
change_state(change.state)
return cjson.encode(result)
