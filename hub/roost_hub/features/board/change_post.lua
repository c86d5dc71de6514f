local posts = require('features.board.posts')
local slot = require('features.board.slot')
local writing = require('features.board.writing')
local _, args = ...

local write, edit = args.write, args.edit
if edit then
  if redis.call('HGET', slot.key('post', write.post_id), 'entry') ~= edit.based_on then
    return {outcome = 'conflict'}
  end
  if not writing.charge(write) then return {outcome = 'over_quota'} end
  posts.add_revision(write, edit.index_changes)
end
writing.change_state(write, args.state)
return writing.stored()
